"""The main paths on clusters other than the newest Apache Kafka. `make compat` runs them."""
