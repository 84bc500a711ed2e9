"""Looks at a few records that could not be used, and says what was found and what to set."""
