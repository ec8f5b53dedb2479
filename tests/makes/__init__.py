"""JBD, Daly, Seplos and EG4, and what holds for every make."""
