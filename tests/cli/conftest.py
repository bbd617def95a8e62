import pytest

from hme_cli.storage.file import save_model
from tests.model.made import made_model


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Writes a made model to model.npz, beside rows.csv, in a fresh working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text(
        "id,b,a,y,z\nfirst,20,10,101,99\nsecond,23,8,95,104\nthird,17,13,108,90\n"
    )

    def save(model=None, **kind):
        model = model or made_model(**kind)
        save_model(model, "model.npz")
        return model

    return save
