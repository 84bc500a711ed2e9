"""The record, and what can be read from it: paths, formats, filters and redaction."""
