"""Opens a file of any supported format as a `Table`: a reader for each."""
