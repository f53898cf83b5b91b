"""Spreading tasks over processes, or over the ranks of an MPI job."""
