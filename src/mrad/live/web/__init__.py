"""The page of the service, and what stands behind it."""
