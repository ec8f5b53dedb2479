"""What a pack was doing when it tripped, failed or fell silent."""
