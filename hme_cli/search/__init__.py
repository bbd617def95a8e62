"""Many fits: which to run, where to run them and how to remember them."""
