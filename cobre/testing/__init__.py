"""A kit for testing plugins. It works with any test runner."""

from cobre.testing._cases import force_slack, solve, tiny_case
from cobre.testing._contract import check_solver

__all__ = ["check_solver", "force_slack", "solve", "tiny_case"]
