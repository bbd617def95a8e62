"""From a model and rows to distributions, their summaries and their scores. Loads no Numba."""
