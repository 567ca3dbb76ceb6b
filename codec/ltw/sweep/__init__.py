"""Measuring many parameter sets on one picture, with the work that they share done once."""
