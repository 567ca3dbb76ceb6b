"""Image file formats, from bytes and to bytes."""
