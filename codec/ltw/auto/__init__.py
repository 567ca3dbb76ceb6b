"""Choosing the dead zone from the image."""
