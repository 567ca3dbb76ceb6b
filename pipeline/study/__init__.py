"""A study: its model, its file, its grids and its images."""
