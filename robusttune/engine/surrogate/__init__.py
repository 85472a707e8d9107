"""The model of one measure, and its fit: a file for each term of the equation in docs/method.md."""
