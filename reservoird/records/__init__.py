"""The record, and the settings that describe parts of one: paths, times and redaction rules."""
