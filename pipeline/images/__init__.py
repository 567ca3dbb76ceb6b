"""Finding, reading and identifying images, and the named sets."""
