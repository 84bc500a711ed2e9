"""Everything that talks to Kafka or a Schema Registry. No other folder imports confluent_kafka."""
