"""One fit of a blended tree, by Gauss–Newton steps and Laplace's approximation. No Numba."""
