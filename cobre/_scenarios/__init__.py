"""Uncertainty: the inflow process, openings and sampled paths."""
