"""Checkpoints. This layer stores bytes; the engine says what they mean."""
