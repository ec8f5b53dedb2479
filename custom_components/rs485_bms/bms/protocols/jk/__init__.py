"""JK (Jikong): the memory of its newer boards, and the 4E 57 frames of its older ones."""
