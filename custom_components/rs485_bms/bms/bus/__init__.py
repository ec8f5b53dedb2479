"""A pack, and keeping it up to date as the master or by listening."""
