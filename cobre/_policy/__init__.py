"""Training and simulating a policy."""
