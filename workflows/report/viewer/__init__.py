"""`evalpipe view`: the report with the pictures behind it."""
