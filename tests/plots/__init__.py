"""Redraws docs/plots from runs of the real samplers: `make plots`."""
