"""Stage LPs: the algebra that families write in, and the solver-neutral result."""
