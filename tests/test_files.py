"""A file is replaced only if it was named as a file, and keeps its permissions."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from hme_cli.errors import HmeError
from hme_cli.files import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs descriptors and modes")
FIXTURES = Path(__file__).parent / "fixtures"


def write(path):
    with replacing(path) as stream:
        stream.write(b"new\n")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old"
    path.write_text("old\n")
    return path


def test_predicting_to_dev_stdout_appends_to_a_log(old):
    model, inputs = FIXTURES / "format-1-regression.npz", FIXTURES / "inputs.csv"
    command = [sys.executable, "-m", "hme_cli", "predict", model, inputs]
    with old.open("ab") as log:
        subprocess.run([*command, "-o", "/dev/stdout"], stdout=log, check=True)
    assert old.read_bytes() == b"old\n" + subprocess.check_output(command)


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"])
def test_a_descriptor_is_written_where_it_stands(tmp_path, folder, linked):
    if not Path(folder).is_dir():
        pytest.skip(f"no {folder}")
    with (tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"before\n")
        (tmp_path / "link").symlink_to(f"{folder}/{log.fileno()}")
        write(tmp_path / "link" if linked else Path(folder, str(log.fileno())))
        log.write(b"after\n")
    assert (tmp_path / "log").read_text() == "before\nnew\nafter\n"


def test_a_descriptor_for_reading_and_a_loop_of_links_are_refused(old, tmp_path):
    with old.open("rb") as stream, pytest.raises(HmeError, match="Cannot write"):
        write(Path(f"/dev/fd/{stream.fileno()}"))
    assert old.read_text() == "old\n"
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(HmeError, match="symbolic links"):
        write(tmp_path / "loop")


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444])
def test_a_file_keeps_its_mode_at_every_moment(old, tmp_path, monkeypatch, mode):
    old.chmod(mode)
    os.utime(old, (0, 0))
    (tmp_path / "link").symlink_to("old")
    at_birth, create = [], os.open

    def watched(*arguments, **options):
        descriptor = create(*arguments, **options)
        at_birth.append(stat.S_IMODE(os.fstat(descriptor).st_mode))
        return descriptor

    monkeypatch.setattr(os, "open", watched)
    with replacing(tmp_path / "link"):
        assert [mode_of(draft) for draft in tmp_path.glob(".*")] == [mode]
        assert old.read_text() == "old\n"
    assert at_birth == [0o600]
    assert (mode_of(old), old.read_text()) == (mode, "")
    assert old.stat().st_mtime > 0
    assert (tmp_path / "link").is_symlink()


def test_a_new_file_has_the_usual_mode(old, tmp_path):
    write(tmp_path / "new")
    assert mode_of(tmp_path / "new") == mode_of(old)
