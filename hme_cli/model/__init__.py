"""Trees, their posteriors, and the meaning of their inputs and targets."""
