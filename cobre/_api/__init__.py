"""The public functions. Each strings some of the layers together."""
