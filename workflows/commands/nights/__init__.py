"""The commands that guard a codec over time."""
