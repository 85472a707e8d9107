"""Scores -> beliefs: the level, the scale, the surface, and the trust in each score."""
