"""All that wire formats share: ports, the link, taking turns, and link statistics."""
