"""Users' Python codecs."""
