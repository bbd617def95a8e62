"""What a search chooses before the tree: the family, and the form and number of the inputs."""
