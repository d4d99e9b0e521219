"""What a service is asked to do, from flags or from a file."""
