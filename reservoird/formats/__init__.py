"""Payloads under a schema. Each format's library is imported when its first schema is met."""
