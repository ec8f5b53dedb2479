"""Pylontech's ASCII protocol, which most inverters and many other makes speak."""
