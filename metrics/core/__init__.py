"""What all numeric code stands on, the codecs included. It knows of no metric in particular."""
