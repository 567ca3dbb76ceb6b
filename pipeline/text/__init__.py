"""Text as people save it, and phrases for messages."""
