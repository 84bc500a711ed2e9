"""Turns a batch of records into the columns that samplers read, and applies conditions and redaction."""
