"""A long, calm run that looks for leaks."""
