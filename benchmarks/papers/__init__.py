"""Questions about the papers' studies."""
