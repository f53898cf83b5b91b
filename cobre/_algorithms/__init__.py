"""From a Model to a Policy and its operation: SDDP, the whole-horizon LP, and simulation."""
