"""Frames and their checksums: Modbus RTU, Modbus TCP, and ASCII. No I/O happens here."""
