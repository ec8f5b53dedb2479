"""Faults, gateways and listening."""
