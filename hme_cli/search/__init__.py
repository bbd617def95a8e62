"""Which fits to make, and what they show."""
