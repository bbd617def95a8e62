"""Where a config's data come from. Every download is from a server that the test starts."""

import hashlib
import os
import socket
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import pytest

from hme_cli.config.loading import load_settings
from hme_cli.config.settings import ModelSettings
from hme_cli.errors import InputError
from hme_cli.tables.formats import download
from hme_cli.tables.training import load_training

CONTENT = b"a,y\n1.5,2\n2.5,7\n4,3\n"


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("configs", "store", "cache"):
        Path(name).mkdir()
    monkeypatch.setenv("HME_DATA_DIR", str(tmp_path / "store"))
    monkeypatch.setenv("HME_CACHE_DIR", str(tmp_path / "cache"))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests += 1
            self.send_response(served.status)
            self.end_headers()
            self.wfile.write(served.content)

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.status, served.content = 0, 200, CONTENT
        Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def settings(port, overrides=None):
    Path("configs/run.yaml").write_text(
        f"data:\n  train: set.csv\n  targets: [y]\n  url: http://127.0.0.1:{port}/set\n"
        f"  sha256: {hashlib.sha256(CONTENT).hexdigest()}\n  offline_hint: Try toy.yaml.\n"
    )
    return load_settings("configs/run.yaml", overrides or {})


def rows(port, overrides=None):
    return len(load_training(settings(port, overrides).data, ModelSettings()).train.x)


def test_the_file_is_sought_beside_the_config_then_in_the_store_then_in_the_cache(server):
    for folder in ("cache", "store", "configs"):
        Path(folder, "set.csv").write_bytes(CONTENT)
        assert Path(settings(server.server_port).data.train) == Path(folder, "set.csv").resolve()
        assert rows(server.server_port) == 3
    assert server.requests == 0


def test_a_download_is_cached(server):
    assert rows(server.server_port) == rows(server.server_port) == 3
    assert server.requests == 1
    assert Path("cache/set.csv").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "content", "cause"),
    [(200, CONTENT[:-4], "its checksum is"), (404, b"", "Not Found")],
)
def test_a_bad_download_is_not_kept(server, status, content, cause):
    server.status, server.content = status, content
    with pytest.raises(InputError, match=cause):
        rows(server.server_port)
    assert not list(Path("cache").iterdir())


def test_a_damaged_copy_in_the_cache_is_replaced(server):
    Path("cache/set.csv").write_bytes(CONTENT[:-4])
    assert rows(server.server_port) == 3


def test_the_users_own_copy_is_never_replaced(server):
    Path("store/set.csv").write_bytes(CONTENT[:-4])
    with pytest.raises(InputError, match="has the checksum"):
        rows(server.server_port)
    assert (Path("store/set.csv").read_bytes(), server.requests) == (CONTENT[:-4], 0)


@pytest.mark.parametrize(
    ("listening", "cause"), [(False, "refused"), (True, "no answer|timed out")]
)
def test_offline_the_error_says_where_to_put_the_file(monkeypatch, listening, cause):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.2 if listening else 8)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        with pytest.raises(InputError, match=cause) as caught:
            rows(silent.getsockname()[1])
    for advice in (str(Path("cache/set.csv").resolve()), "HME_DATA_DIR", "Try toy.yaml."):
        assert advice in str(caught.value)


def test_another_table_on_the_command_line_needs_no_checksum(server):
    Path("mine.csv").write_bytes(CONTENT + b"5,6\n")
    assert rows(server.server_port, {"data.train": "mine.csv"}) == 4


def test_a_bundled_config_is_used_from_anywhere_and_says_so(capsys):
    assert Path(load_settings("penguins.yaml", {}).data.train).is_file()
    assert "using the bundled config" in capsys.readouterr().err
    Path("penguins.yaml").write_text("search: {seed: 7}")
    assert load_settings("penguins.yaml", {}).search.seed == 7
    with pytest.raises(InputError, match=r"Did you mean 'penguins\.yaml'"):
        load_settings("pengiuns.yaml", {})
