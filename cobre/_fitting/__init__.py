"""Models fitted from raw data: inflows from history, production planes from geometry."""
