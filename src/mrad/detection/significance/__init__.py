"""How likely a clean series is to hold a candidate as strong."""
