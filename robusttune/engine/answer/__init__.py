"""Beliefs -> what the user is told: the pick, its interval, suspects and workers."""
