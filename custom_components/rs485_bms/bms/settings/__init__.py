"""Protection settings: their registers, their safe limits and their order."""
