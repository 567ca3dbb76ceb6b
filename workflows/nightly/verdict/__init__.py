"""From two sets of points to a verdict."""
