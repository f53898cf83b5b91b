"""The hooks, and the host that gathers what plugins declare."""
