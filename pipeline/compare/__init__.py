"""Curves against each other: BD tables, and curves from users' files."""
