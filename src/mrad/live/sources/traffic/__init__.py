"""Packets and flow records, live."""
