"""Solving one node's LP under its cuts, at many points."""
