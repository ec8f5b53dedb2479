"""Finding the packs on a bus. Nothing here writes to one."""
