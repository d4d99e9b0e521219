"""The part of the baseline that repeats."""
