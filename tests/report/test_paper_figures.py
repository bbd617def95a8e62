import re

import pytest
from click.testing import CliRunner

from scripts import paper_figures


def test_the_papers_figures_are_redrawn(hme, tmp_path, monkeypatch):
    pytest.importorskip("sklearn")
    # In this process, which has the compiled code loaded already.
    monkeypatch.setattr(
        paper_figures.subprocess, "call", lambda command, **_: hme(*command[3:]).exit_code
    )
    options = ["--runs", tmp_path, "--images", tmp_path, "--no-kin8nm", "--restarts", 3, "-j", 1]
    result = CliRunner().invoke(paper_figures.main, list(map(str, options)), catch_exceptions=False)
    drawn = {path.stem for path in tmp_path.glob("*.png")}
    assert drawn == {"toy", *(f"figure-{number}" for number in (2, 3, 6, 9, 10))}
    network, experts = map(float, re.findall(r"(?:network|expert) \| ([\d.]+)", result.stdout))
    assert network > 3 * experts
