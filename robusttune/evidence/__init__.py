"""From scores, each a mere claim, to estimates, trust and a recommendation."""
