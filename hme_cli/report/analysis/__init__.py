"""What the report works out from a model and rows, for its tables and its figures."""
