"""One variational fit of one tree. Knows no user files and no terminal."""
