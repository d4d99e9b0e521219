"""Putting records and samples into bins."""
