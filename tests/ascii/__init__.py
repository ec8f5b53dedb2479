"""PACE's ASCII protocol."""
