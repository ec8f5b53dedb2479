"""Settings, commands and the LOG."""
