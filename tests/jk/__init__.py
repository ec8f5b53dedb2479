"""JK's boards: asked, overheard, and through 4E 57."""
