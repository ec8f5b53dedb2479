"""Frames, the client and the listener."""
