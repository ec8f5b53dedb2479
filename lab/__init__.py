"""A real Home Assistant beside the simulator: the demo, the benchmark, and what they share."""
