"""The codec `command`: any encoder and decoder that can be run as programs."""
