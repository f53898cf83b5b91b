"""Finds the price that buys a given reliability."""
