"""What users bring: result tables and space files."""
