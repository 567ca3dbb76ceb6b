"""Points, runs and results, as published Parquet."""
