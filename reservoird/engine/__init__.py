"""Runs samplers over batches, turns their state into checkpoints, and checkpoints into snapshots."""
