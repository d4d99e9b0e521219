"""Between a monitor's objects and the content of its state file."""
