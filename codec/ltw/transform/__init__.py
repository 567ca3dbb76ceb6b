"""From samples to subbands and back."""
