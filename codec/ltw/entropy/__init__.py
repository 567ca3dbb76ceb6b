"""From indices to bytes and back: lower trees, contexts and the range coder."""
