"""Trees, their posteriors, what they predict and how they are stored."""
