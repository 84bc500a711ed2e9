"""Closes windows, queues snapshots, and writes them to folders and Kafka topics."""
