"""Battery packs on an RS485 bus, in plain asyncio and free of Home Assistant."""
