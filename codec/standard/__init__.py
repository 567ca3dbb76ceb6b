"""Adapters for the standard formats, through the libraries that Pillow and imagecodecs carry."""
