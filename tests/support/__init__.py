"""What tests and benchmarks share: real Kafka, generated traffic, and reservoird as a process."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
