"""Finding the candidate windows that explain a series."""
