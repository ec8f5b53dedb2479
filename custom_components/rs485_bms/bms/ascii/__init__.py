"""PACE's ASCII protocol: frames, their contents as registers, the client and the listener."""
