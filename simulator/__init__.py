"""Simulated battery packs on a simulated RS485 wire. It shares no table with the product."""
