"""The consumers, which read assigned partitions and join no group."""
