"""Code that the commands share, or that is too long for their own modules."""
