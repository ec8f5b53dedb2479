"""What is worked out from readings: energy, estimates, the bank, alarms, what to publish."""
