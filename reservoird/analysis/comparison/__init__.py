"""Finds what changed between two samples. `changes.compare` is the way in.

`fields` pairs up the two samples' values, `share_tests` turns each field into shares that could differ, and
`significance` decides which of them differ by more than chance.
"""
