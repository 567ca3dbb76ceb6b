"""The contrast saliency map, and the distortions that it weights."""
