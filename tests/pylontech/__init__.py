"""Pylontech's ASCII protocol."""
