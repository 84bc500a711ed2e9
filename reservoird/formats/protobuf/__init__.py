"""Protobuf: compiling schemas, reading and redaction."""
