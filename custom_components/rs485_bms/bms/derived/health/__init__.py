"""Finding the cell, joint or pack that is going bad. Nothing here writes to a pack."""
