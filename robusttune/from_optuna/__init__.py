"""Reads an Optuna study in a tuner's terms: a space, options and results.

Begin with `translator.py`, which has the rules for one trial, and `transcript.py`, which applies
them to a whole study. Nothing here writes to a study, or imports the tuner. Optuna is slow to load,
so import these modules only once there is a study to read.
"""
