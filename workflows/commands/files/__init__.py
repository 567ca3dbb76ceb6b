"""Commands on single files: images, streams and curves."""
