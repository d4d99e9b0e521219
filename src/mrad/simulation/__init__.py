"""Simulated traffic with known anomalies."""
