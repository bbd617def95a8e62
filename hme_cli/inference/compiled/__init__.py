"""The arithmetic of one iteration, compiled by Numba."""
