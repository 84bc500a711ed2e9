"""Avro: reading and redaction."""
