"""Answers questions about a topic from a snapshot's manifest and record lines."""
