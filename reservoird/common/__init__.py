"""Helpers that every other folder may use: errors, logs, units and progress."""
