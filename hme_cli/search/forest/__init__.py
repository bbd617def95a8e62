"""Many large trees, averaged."""
