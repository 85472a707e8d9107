"""The page that shows a study's answer and why to believe it, served live or saved as one file."""
