"""The history of a study: its events, where they are kept, and the trials that they add up to."""
