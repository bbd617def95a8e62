"""The cache of compiled code. Most tests put one small function in it, as the real ones are put."""

import os
import platform
import shutil
import signal
import subprocess
import sys
import time

import pytest

from hme_cli.execution import compiling
from hme_cli.execution.compiling import ensure_compiled, parts_for
from hme_cli.families import FAMILIES
from hme_cli.inference import cache
from hme_cli.inference.cache import compiled_folders
from tests.batch.jobs import SEARCHES, results, snapshot, unprivileged
from tests.batch.probes import problem_of

TWICE = """
from hme_cli.inference.compiled.jit import compiled, part

@part
def add(x, y):
    return x + y

@compiled
def twice(x):
    return add(x, x)

assert twice(2) == 4
print("loaded" if twice.stats.cache_hits else "compiled")
"""


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty one. Returns the filled folders that were in use."""
    filled = compiled_folders()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("HME_CACHE_DIR", str(tmp_path / "cache"))
    return filled


@pytest.fixture
def filled_cache(own_cache):
    for folder in filter(os.path.isdir, own_cache):
        shutil.copytree(folder, compiled_folders()[0], dirs_exist_ok=True)
    return compiled_folders()[0]


def twice(**environment):
    command = [sys.executable, "-c", TWICE]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_damaged_code_is_compiled_again(own_cache, tmp_path):
    assert twice() == "compiled"
    (code,) = tmp_path.rglob("*.code")
    sound = code.read_bytes()
    for damaged in (b"", sound[:900] + bytes([sound[900] ^ 1]) + sound[901:]):
        code.write_bytes(damaged)
        assert twice() == "compiled"
    assert twice() == "loaded"


def test_code_for_two_processors_lies_side_by_side(own_cache):
    assert [twice(), twice(NUMBA_CPU_NAME="generic")] == ["compiled"] * 2
    assert [twice(), twice(NUMBA_CPU_NAME="generic")] == ["loaded"] * 2


def test_a_processor_that_the_folders_name_misses_still_gets_its_own_code(
    own_cache, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert twice() == "compiled"
    (tmp_path / ".numba_config.yaml").write_text("cpu_name: generic")
    assert [twice(), twice()] == ["compiled", "loaded"]
    (tmp_path / ".numba_config.yaml").unlink()
    assert twice() == "loaded"


def test_the_host_is_no_part_of_the_key_of_generic_code():
    assert cache._processor("generic", None) == cache._processor("haswell", "+avx2")
    assert cache._processor("generic", None) == [platform.machine()]
    assert cache._processor("haswell", None) == cache._processor(None, None)


@pytest.mark.parametrize("variable", ["HME_CACHE_DIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_a_filled_cache_is_used_though_it_is_read_only(
    variable, unbroken, filled_cache, start, out, tmp_path, monkeypatch
):
    monkeypatch.undo()  # this process goes back to the usual cache
    expected, image, scratch = results(unbroken("brief")), tmp_path / "image", tmp_path / "scratch"
    image.mkdir(), scratch.mkdir()
    folder = filled_cache.parent.rename(image / "hme")
    places = {"HME_CACHE_DIR": "", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(scratch)}
    places[variable] = str(image if variable == "XDG_CACHE_HOME" else folder)
    for path in [image, *image.rglob("*")]:
        path.chmod(0o555)
    environment = os.environ | places | {"TMPDIR": str(scratch)}
    output = start(*SEARCHES["brief"], before=unprivileged(), env=environment).finish()
    assert "Compiling" not in output
    assert not list(scratch.rglob("*.code"))
    assert results(out) == expected


def test_the_command_compiles_what_is_missing_or_damaged(filled_cache, hme):
    (lost,), (damaged,) = (filled_cache.glob(f"poisson-float{bits}-*") for bits in (32, 64))
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1])
    assert not compiling.is_compiled()
    command = [sys.executable, "-m", "hme_cli", "compile"]
    assert "Compiling" in subprocess.run(command, capture_output=True, text=True).stderr
    assert cache.read_code(lost) and cache.read_code(damaged) and compiling.is_compiled()
    for family in FAMILIES.values():
        assert len(list(filled_cache.glob(f"{family.kernel}-float*"))) >= 2

    before = snapshot(filled_cache)
    assert hme("compile").output == f"Every family is compiled, in {filled_cache}.\n"
    assert snapshot(filled_cache) == before


def test_only_a_large_table_needs_float32():
    small, large = (str(parts_for(problem_of(rows))) for rows in (200, 20_000))
    assert "gaussian-float64" in small and "float32" not in small
    assert "gaussian-float32" in large and "poisson" not in large


def test_a_signal_does_not_wait_for_the_compiler(own_cache, start, tmp_path):
    job = start(*SEARCHES["brief"])
    job.wait_until(job.workers)
    job.send(signal.SIGTERM)
    assert "no new results" in job.finish(128 + signal.SIGTERM)
    assert not list(tmp_path.rglob("row_pass*"))


def test_a_killed_compiler_is_reported(own_cache, launch):
    job = launch(sys.executable, "-m", "hme_cli", "compile")
    job.wait_until(lambda: len(job.workers()) > 1)
    job.workers()[0].kill()
    assert "A compiler was killed" in job.finish(1)


def test_a_failure_names_its_cause_and_the_folder(hme, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    output = hme("compile", status=1).output
    assert f"Compiling into {tmp_path / 'file'}" in output
    assert "Not a directory. To use another folder, set NUMBA_CACHE_DIR" in output


def test_only_compiled_code_that_is_long_unused_is_deleted(own_cache, tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_compile", lambda part: None)
    ages = {f"compiled-{'a' * 16}": 40, f"compiled-{'b' * 16}": 20, "compiled-by-the-user": 40}
    ages[compiled_folders()[0].name] = 40  # but used now
    for name, days in ages.items():
        (folder := tmp_path / "cache" / name).mkdir(parents=True)
        (folder / "lock").touch()
        for path in (folder / "lock", folder):
            os.utime(path, (time.time() - days * 86400,) * 2)
    ensure_compiled(print, here=True)
    assert [(tmp_path / "cache" / name).exists() for name in ages] == [False, True, True, True]
