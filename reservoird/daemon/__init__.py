"""The loop that wires the parts together."""
