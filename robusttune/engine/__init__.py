"""From a study's history to its next trial and its answer. docs/method.md describes it."""
