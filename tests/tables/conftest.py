import pytest

from hme_cli.config.settings import ModelSettings
from hme_cli.errors import InputError
from hme_cli.tables.training import load_training
from tests.settings import made_settings


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and gives the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(saved):
    """Loads text, bytes or a path for training, with any `data` settings."""

    def read(content, targets="y", task="auto", model=None, **options):
        path = saved(content) if isinstance(content, str | bytes) else content
        data = made_settings({"data": {"train": path, "targets": targets, **options}}).data
        return load_training(data, ModelSettings(task, **model or {}))

    return read


@pytest.fixture
def refusal(load):
    """The message with which loading is refused."""

    def message(*arguments, **options):
        with pytest.raises(InputError) as caught:
            load(*arguments, **options)
        return str(caught.value)

    return message
