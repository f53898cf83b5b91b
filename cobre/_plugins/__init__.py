"""What plugins declare, and the host that gathers it."""
