"""Brings a topic's records to its samplers."""
