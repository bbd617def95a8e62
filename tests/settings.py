from hme_cli.config.loading import settings_by_key


def made_settings(sections):
    """Settings from nested dicts."""
    keys = {f"{name}.{key}": value for name in sections for key, value in sections[name].items()}
    return settings_by_key(keys, "Settings")
