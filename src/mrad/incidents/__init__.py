"""Which events or alerts are one incident, and how an incident is put into words."""
