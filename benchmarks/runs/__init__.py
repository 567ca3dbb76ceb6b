"""Whole commands, and the driver."""
