"""Estimates that judge each arm of Zooming, and each region of RMEL, by its own rewards alone."""
