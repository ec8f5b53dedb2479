"""What all wire formats share: ports, the link, timing, retries and pending requests."""
