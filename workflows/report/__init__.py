"""A study's report: which sections it has, and in which order."""
