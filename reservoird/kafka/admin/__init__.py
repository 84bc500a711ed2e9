"""Questions to the cluster: metadata, offsets, topic configs and ACLs."""
