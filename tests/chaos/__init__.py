"""The fault campaign: replicas are disturbed, and what they publish must equal a calm run."""
