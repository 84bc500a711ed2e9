"""JSON: reading fields, JSON Schema payloads, and redaction."""
