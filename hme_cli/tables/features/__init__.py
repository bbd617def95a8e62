"""Gives columns their roles, fits a schema to them, and encodes rows by it."""
