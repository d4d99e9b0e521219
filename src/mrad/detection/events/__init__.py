"""From significant candidates to the events that a user reads."""
