"""The result folder, its lock, and the work that it keeps by content."""
