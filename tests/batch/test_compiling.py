"""A damaged cache is rebuilt. The parts here are one small function, which Numba really caches."""

import os
import subprocess
import sys
import time

import pytest

from hme_cli.errors import HmeError
from hme_cli.execution import compiling
from hme_cli.execution.compiling import ensure_compiled, is_compiled

PART = """
import numba
@numba.njit(cache=True)
def twice(x):
    return 2 * x
assert twice(2) == 4
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / f"compiled-{'0' * 16}"
    (tmp_path / "part.py").write_text(PART)

    def start_child(*_, **options):
        return subprocess.Popen([sys.executable, tmp_path / "part.py"], **options)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setattr(compiling, "start_child", start_child)
    monkeypatch.setattr(compiling, "PARTS", ("only",))
    monkeypatch.setattr(compiling, "compiled_folder", lambda: folder)
    monkeypatch.setattr(compiling, "ready_mark", lambda: folder / "ready")
    return folder


def loads(folder):
    command = [sys.executable, folder.parent / "part.py"]
    return subprocess.run(command, capture_output=True).returncode == 0


def compiles():
    notes = []
    ensure_compiled(notes.append)
    return bool(notes)


def test_damage_is_found_and_mended(folder):
    assert compiles() and not compiles()
    (code,), (index,) = folder.rglob("*.nbc"), folder.rglob("*.nbi")
    sound = index.read_bytes()

    index.write_bytes(b"")
    assert not compiles() and index.read_bytes() == sound

    code.write_bytes(b"")
    assert not loads(folder)
    assert compiles() and loads(folder)

    code.write_bytes(b"")
    (folder / "ready").unlink()  # as after a crash while compiling
    assert compiles() and code.stat().st_size

    code.write_bytes(code.read_bytes()[::-1])
    assert not is_compiled()


def test_a_failure_names_its_cause_and_the_folder(folder):
    (folder.parent / "part.py").write_text("raise OSError('no room')")
    with pytest.raises(HmeError, match=f"{folder.name} failed: OSError: no room"):
        compiles()
    assert not is_compiled()


def test_only_compiled_code_that_is_long_unused_is_deleted(folder):
    (folder.parent / "part.py").write_text("")
    ages = {f"compiled-{'a' * 16}": 40, f"compiled-{'b' * 16}": 20, "compiled-by-the-user": 40}
    for name, days in ages.items():
        (folder.parent / name).mkdir()
        (folder.parent / name / "ready").touch()
        for path in (folder.parent / name / "ready", folder.parent / name):
            os.utime(path, (time.time() - days * 86400,) * 2)
    compiles()
    assert [(folder.parent / name).exists() for name in ages] == [False, True, True]
