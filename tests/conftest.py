import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from hme_cli.cli.main import main
from hme_cli.execution.compiling import ensure_compiled

# Tests change folder, and so do the commands that they start.
if os.environ.get("HME_DATA_DIR"):
    os.environ["HME_DATA_DIR"] = str(Path(os.environ["HME_DATA_DIR"]).resolve())


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """So that no test finds a compiler among its processes, or waits for one."""
    ensure_compiled(print)


@pytest.fixture(scope="session")
def public_data():
    """Finds a file of the public data sets, or skips the test."""

    def find(name):
        path = Path(os.environ.get("HME_DATA_DIR", "")) / name
        if "HME_DATA_DIR" not in os.environ or not path.exists():
            pytest.skip(f"needs {name} in the folder named by HME_DATA_DIR")
        return path

    return find


@pytest.fixture(scope="session")
def hme():
    """Runs the command in this process and checks its exit status."""

    def run(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], input=stdin)
        assert result.exit_code == status, result.output
        return result

    return run
