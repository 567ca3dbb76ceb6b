"""SQL over a result folder."""
