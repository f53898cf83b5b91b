"""Periodic autoregressive inflow models."""

from .closure import residual_ratio

__all__ = ["residual_ratio"]
