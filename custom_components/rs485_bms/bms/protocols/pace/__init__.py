"""PACE's boards: over Modbus, also as ZTT has them, and on their ASCII jacks."""
