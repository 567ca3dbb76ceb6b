"""One kernel or one sweep, on one thread."""
