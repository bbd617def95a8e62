import json
import re
import shutil
from xml.etree import ElementTree

import pytest

from hme_cli.prediction.description import describe
from hme_cli.storage.file import load_model

ALWAYS = {"hill", "tree", "trace"}
CHECKS = {"calibration", "residuals"}
PICTURES = {
    "one input": {"experts", "mixing", "density"},
    "two inputs": {"regions"},
    "classes on a line": {"classes"},
    "classes on a plane": {"classes"},
    "grown": set(),
}


def page(folder):
    return (folder / "report.html").read_text("utf-8")


def figures(folder):
    saved = {path.stem for path in (folder / "figures").iterdir()}
    assert set(re.findall('<figure id="figure-(.*?)"', page(folder))) == saved
    return saved


def words(folder, figure):
    return "".join(ElementTree.parse(folder / "figures" / f"{figure}.svg").getroot().itertext())


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.fixture
def copy(reported, tmp_path):
    """A run, and the table that it names, which a test may change."""
    original = reported("one input").parent
    shutil.copytree(original, tmp_path / "copy")
    edit(tmp_path / "copy/run/config.yaml", str(original), str(tmp_path / "copy"))
    return tmp_path / "copy/run"


@pytest.mark.parametrize("kind", PICTURES)
def test_each_kind_of_run_gets_its_figures(reported, kind):
    folder = reported(kind)
    assert figures(folder) == ALWAYS | CHECKS | PICTURES[kind]
    assert all(words(folder, name).strip() for name in figures(folder))
    links = re.findall(r'(?:src|href)="([^"]{0,5})', page(folder))
    assert all(link.startswith(("data:", "#")) for link in links)


def test_the_page_opens_with_the_choice(reported):
    folder = reported("one input")
    summary = json.loads((folder / "summary.json").read_text())
    opening = page(folder).partition("</header>")[0]
    assert f"A tree of {summary['experts']} experts" in opening
    assert f"<code>{summary['topology']}</code>" in opening
    assert '<span class="badge">decisive' in opening
    assert "stopped by racing" in words(folder, "hill")


def test_the_tree_is_in_the_datas_units(reported):
    folder = reported("one input")  # y = |a|
    tree = describe(load_model(folder / "model.npz"))
    drawn = re.findall(r"y = \S+ ([+−] [\d.]+) a", words(folder, "tree"))
    slopes = sorted(float(slope.replace("−", "-").replace(" ", "")) for slope in drawn)
    assert slopes == pytest.approx([-1, 1], abs=0.05)
    assert f"± {tree.experts[0].means['y'].coefficients['a'].std:.2g}" in page(folder)


def test_options_show_on_the_page(reported):
    assert "noise correlation of" in page(reported("two inputs"))
    assert "Relevance of each input" in page(reported("grown"))
    assert "greedily" in page(reported("grown"))


def test_users_text_stays_text(reported):
    folder = reported("classes on a plane")
    assert "&lt;img src=x" in page(folder)
    assert not re.search("<img src=x|<b>mid|\x1b", page(folder))
    assert all(name in words(folder, "classes") for name in ("_low", "<b>mid</b>", "$high$"))


def test_a_moved_table_leaves_out_only_what_needs_it(hme, copy):
    moved = (copy.parent / "train.csv").rename(copy.parent / "moved.csv")
    assert "--data FILE" in hme("report", copy).stderr
    assert figures(copy) == ALWAYS | PICTURES["one input"]
    assert hme("report", copy, "--data", moved, "--test", moved).stderr == ""
    assert figures(copy) >= CHECKS
    assert "On 300 test rows" in page(copy)


def test_a_changed_table_is_not_drawn(hme, copy):
    table = copy.parent / "train.csv"
    table.write_text(table.read_text() + "0.5,0.5\n")
    assert "does not hold the rows" in hme("report", copy, "--data", table, status=2).stderr
    assert "does not hold the rows" in hme("report", copy).stderr
    assert not figures(copy) & CHECKS


def test_without_its_test_table_a_run_is_checked_on_training_rows(hme, copy):
    edit(copy / "config.yaml", "  test: null", "  test: gone.csv")
    assert "--test FILE" in hme("report", copy).stderr
    assert "On 300 training rows" in page(copy)


def test_a_partial_run_says_so(hme, copy):
    edit(copy / "summary.json", '"partial": false', '"partial": true')
    edit(copy / "runs.csv", "stopped", "interrupted")
    (copy / "runs.csv").write_text((copy / "runs.csv").read_text() + "(EE),99,,0,failed\n")
    (copy / "trace.csv").write_text("iteration,bound\n")
    hme("report", copy)
    assert "These results are partial" in page(copy)
    assert 'class="badge"' not in page(copy)
    assert "of which 1 failed" in page(copy)
    assert "interrupted" in words(copy, "hill")


@pytest.mark.parametrize("name", ["summary.json", "ranking.csv", "runs.csv", "model.npz"])
def test_a_damaged_or_missing_file_is_named(hme, copy, name):
    before = page(copy)
    (copy / name).write_bytes((copy / name).read_bytes()[:20])
    assert re.search(f"{name} is.* damaged", hme("report", copy, status=2).stderr)
    (copy / name).unlink()
    assert f"has no {name}" in hme("report", copy, status=2).stderr
    assert page(copy) == before
