"""The same generations without JAX: plain Python functions that numba can also compile."""
