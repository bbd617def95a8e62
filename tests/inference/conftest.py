import pytest


@pytest.fixture(autouse=True)
def float32_on_any_table(monkeypatch):
    """The cases are small, and would otherwise never meet the float32 code."""
    monkeypatch.setattr("hme_cli.inference.cache.FLOAT32_SIZE", 0)
