"""Each family's expected log-likelihood and its derivatives. `kernel.py` gives the contract."""
