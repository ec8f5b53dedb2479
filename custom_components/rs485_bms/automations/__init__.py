"""What the triggers and conditions watch, and the messages that they make."""
