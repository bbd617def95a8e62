"""The search for one blended tree."""
