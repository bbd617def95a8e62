"""What a fitted tree's rows say of all its parameters at once. Nothing here loads Numba."""
