"""Seplos: the ASCII protocol of its V2 boards, and the Modbus map of its V3 boards."""
