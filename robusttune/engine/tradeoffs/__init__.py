"""Studies with limits or several objectives: a model for each measure, and one search on all."""
