"""The consumer group through which replicas share partitions."""
