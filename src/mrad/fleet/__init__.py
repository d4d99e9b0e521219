"""Many series at once: one error rate, and incidents across them."""
