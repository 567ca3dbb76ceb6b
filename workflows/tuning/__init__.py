"""Tuning a grid: each image's optimum, one estimate for all images, and what both gain."""
