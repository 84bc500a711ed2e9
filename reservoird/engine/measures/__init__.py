"""A sampler's `measures`: their figures for one snapshot, and those that the metrics and the status page show."""
