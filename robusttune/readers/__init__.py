"""What users bring: result tables, training logs and space files."""
