"""Makes Kafka clients from properties, and explains why they cannot connect."""
