"""Which pack answers, and what may be written to it."""
