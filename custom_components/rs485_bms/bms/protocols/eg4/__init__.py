"""EG4: the Modbus map of its LL and newer packs, and the ASCII protocol of LifePower4 V1."""
