"""What to try next: joins the bandits and the evidence to a history."""
