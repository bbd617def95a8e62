"""Delimited text: its character set, its dialect, its header and its rows."""
