"""What the detectors return, as plain data."""
