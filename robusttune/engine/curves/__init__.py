"""From a run's reports to its final score."""
