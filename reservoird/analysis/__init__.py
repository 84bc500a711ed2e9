"""What a sample says about each field of its topic."""
