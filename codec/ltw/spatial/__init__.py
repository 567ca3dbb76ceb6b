"""Steps and transforms that vary over the picture."""
