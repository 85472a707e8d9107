"""What this project adds to the paper: tuned constants, a learnt scale and a robust mean."""
