"""Incidents, and a pack's report."""
