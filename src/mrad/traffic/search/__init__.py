"""The search over protocols, ports and addresses."""
