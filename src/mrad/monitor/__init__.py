"""The causal detector."""
