"""Loading users' codecs and metrics."""
