"""What is to be computed, and the function that computes it."""
