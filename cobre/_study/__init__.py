"""A case joined with its plugins: arrays, resolved prices and rules."""
