"""Runs an objective on any tuner that can ask and tell, local or remote."""
