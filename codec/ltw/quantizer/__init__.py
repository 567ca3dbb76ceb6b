"""From coefficients to indices and back."""
