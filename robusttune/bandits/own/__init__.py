"""Estimators from an arm's own rewards, with the printed and the practical constants."""
