"""Numbers from arrays: image quality, visual weight maps and Bjontegaard deltas."""
