"""Early stopping: what a run's first reports say of its last, and which runs go on."""
