"""Flows, entities and diagnostics."""
