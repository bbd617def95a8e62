"""The manual's examples run, and show what its text says that they show."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from scripts import tutorial

TEXT = tutorial.PAGE.read_text("utf-8")
pytestmark = pytest.mark.skipif(not shutil.which("uniq"), reason="needs a POSIX shell")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def output(folder):
    """Gives the output of that command, or else of the one that starts so."""
    outputs = tutorial.run_all(TEXT, folder)

    def find(start):
        if start in outputs:
            return outputs[start]
        (found,) = (text for command, text in outputs.items() if command.startswith(start))
        return found

    return find


def slopes(hme, run, term):
    table = pd.read_csv(io.StringIO(hme("show", run, "--csv").stdout))
    return sorted(table[table.node.str.startswith("expert") & (table.term == term)].estimate)


def test_the_page_has_the_outputs_form_and_its_pictures(output, folder):
    def form(text):
        return re.findall("[a-z_]{3,}", text.partition("\n")[0])

    for command, text in tutorial.printed(TEXT).items():
        assert text
        assert form(output(command)) == form(text), command
    pictures = tutorial.pictures(TEXT, folder)
    assert len(pictures) == TEXT.count("![")
    for name, made in pictures.items():
        assert made.is_file()
        assert (tutorial.PAGE.parent / "images" / name).is_file()


def test_the_offices_regimes_are_found(hme, output, folder):
    def matched(lines):
        counts = pd.read_csv(io.StringIO(lines.replace(",", " ")), sep=r"\s+", header=None)
        return counts.groupby(1)[0].max().sum() / 730

    assert slopes(hme, folder / "runs/office", "temperature") == pytest.approx([-14, 0, 18], abs=1)
    assert matched(output("hme assign runs/office")) > 0.95
    assert matched(output("hme predict runs/office")) < 0.85


def test_the_protocol_helps_one_kind_of_ward(hme, output, folder):
    assert "Family: Poisson" in output("hme show runs/wards")
    assert sorted(re.findall(r"(\d+) groups:", output("hme show runs/wards"))) == ["12", "18"]
    ratios = np.exp(slopes(hme, folder / "runs/wards", "protocol=revised"))
    assert ratios == pytest.approx([0.5, 1], abs=0.15)
    low, high, new = pd.read_csv(io.StringIO(output("hme predict runs/wards"))).infections_mean
    assert low < new < high


def test_the_drugs_one_effect_is_found(output):
    table = pd.read_csv(io.StringIO(output("hme show runs/trial")), index_col=["node", "term"])
    assert {node for node, _ in table.index} == {"expert1", "shared"}
    for term, truth in (("arm=drug", 0.75), ("(sd of centre)", 0.5)):
        assert table.low["shared", term] < truth < table.high["shared", term] < 1


def test_the_inverse_problems_three_answers_are_found(output):
    modes = pd.read_csv(io.StringIO(output("hme predict runs/toy")), index_col="x").filter(
        like="mode"
    )
    assert sorted(modes.loc[0.5]) == pytest.approx([0.21, 0.5, 0.79], abs=0.06)
    assert list(modes.loc[[0, 1]].count(axis=1)) == [1, 1]


@pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
def test_the_python_pages_examples_run(tmp_path, monkeypatch):
    shutil.copytree(tutorial.ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    page, names = (tutorial.ROOT / "docs/python.md").read_text("utf-8"), {}
    exec("".join(re.findall("```python\n(.*?)```", page, re.DOTALL)), names)
    assert (tmp_path / "penguins.npz").is_file()
    kinds = names["model"].memberships(names["X"], names["y"]).argmax(axis=1)
    assert sorted(np.bincount(kinds)) == [12 * 12, 18 * 12]
