"""Run the commands of docs/tutorial.md, and put their output and their figures in it.

python scripts/tutorial.py

A picture named images/tutorial-RUN-FIGURE.svg is runs/RUN/figures/FIGURE.svg. Read the text
afterwards: it quotes some of the numbers.
"""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from click.testing import CliRunner

sys.path.insert(0, str(Path(__file__).parents[1]))

from hme_cli.cli.main import main

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/tutorial.md"
# A command, which may go on after a backslash, and the output under it.
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)
_PICTURE = re.compile(r"images/(tutorial-(\w+)-([\w-]+)\.svg)")
_LONG_NUMBER = re.compile(r"\d+\.\d{7,}(e-?\d+)?")


def printed(text: str) -> dict[str, str]:
    """Each command, with the output that the text gives for it."""
    return dict(_COMMAND.findall(text))


def pictures(text: str, folder: Path) -> dict[str, Path]:
    found = _PICTURE.findall(text)
    return {name: folder / "runs" / run / "figures" / f"{kind}.svg" for name, run, kind in found}


def run_all(text: str, folder: Path) -> dict[str, str]:
    """Each command, with its standard output. Long numbers are cut to four digits."""
    shutil.copytree(ROOT / "data", folder / "data")
    with chdir(folder):
        outputs = {command: _run(command) for command in printed(text)}
    return {c: _LONG_NUMBER.sub(lambda n: f"{float(n[0]):.4g}", out) for c, out in outputs.items()}


def _run(command: str) -> str:
    """`hme` runs in this process, and a shell does the rest of a pipeline."""
    first, _, rest = command.replace("\\\n", " ").partition(" | ")
    _, *arguments = shlex.split(first)
    result = CliRunner().invoke(main, arguments + ["--jobs", "1"] * (arguments[0] == "select"))
    if result.exit_code:
        raise RuntimeError(f"{command}\n{result.output}")
    if not rest:
        return result.stdout
    return subprocess.check_output(rest, shell=True, input=result.stdout, text=True)


def refresh() -> None:
    text = PAGE.read_text("utf-8")
    with TemporaryDirectory() as place:
        outputs = run_all(text, Path(place))
        for name, figure in pictures(text, Path(place)).items():
            shutil.copy(figure, PAGE.parent / "images" / name)
    PAGE.write_text(_COMMAND.sub(lambda m: f"$ {m[1]}\n{outputs[m[1]]}", text), "utf-8")


if __name__ == "__main__":
    refresh()
