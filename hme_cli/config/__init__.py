"""Settings: their defaults, their validation and their YAML form."""
