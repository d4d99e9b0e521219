"""From results to text, JSON and pictures."""
