"""How kernels are compiled, and the machine operations that numba does not offer."""
