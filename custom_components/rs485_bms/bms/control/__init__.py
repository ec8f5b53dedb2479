"""Everything that writes to a pack. All of it goes through the `Writer`."""
