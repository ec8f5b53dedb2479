"""Energy, the bank, alarms and the recorder."""
