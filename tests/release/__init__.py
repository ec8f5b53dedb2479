"""What ships: metadata, stored formats, packages and the card."""
