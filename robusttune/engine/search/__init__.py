"""What to run next: the opening, the model as the bandits' estimator, and retests."""
