"""Finding the step for a rate."""
