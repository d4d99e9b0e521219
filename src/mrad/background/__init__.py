"""What is normal in a series, for both detectors."""
