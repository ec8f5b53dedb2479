"""Modbus as battery packs, adapters and gateways really speak it."""
