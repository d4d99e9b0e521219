"""Who caused an event in a capture or flow log."""
