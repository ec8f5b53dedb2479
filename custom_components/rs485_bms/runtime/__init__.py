"""The life of a bus in Home Assistant. Its parts get what they use, never the coordinator."""
