"""Bayesian hierarchical mixtures of experts (Bishop and Svensén, 2003)."""

__version__ = "0.1.0"
