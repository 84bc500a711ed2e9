"""Turns a batch of records into the columns that samplers read, and applies `where` and `redact`.

A column holds one path's value for every record of a batch. A side is "key" or "value", and a payload is the bytes of
one side.
"""
