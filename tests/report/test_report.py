import html
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hme_cli.files import bundled
from hme_cli.prediction.description import describe
from hme_cli.report.figures import gallery
from hme_cli.report.page import verdict
from hme_cli.report.run import read_run
from hme_cli.storage.file import load_model

ALWAYS = {"trace"}
CHECKS = {"calibration", "residuals"}
NUMBERS, MIXTURE = {"distribution", *CHECKS}, {"hill", "tree", "separation"}
FIGURES = {
    "one input": NUMBERS | MIXTURE | {"density", "experts", "mixing", "effects"},
    "two inputs": NUMBERS | MIXTURE | {"regions", "effects", "members"},
    "classes on a line": CHECKS | {"classes", "effects"},
    "classes on a plane": CHECKS | MIXTURE | {"classes", "effects", "members"},
    "grown": NUMBERS | MIXTURE | {"effects", "members"},
    "counts in groups": NUMBERS | MIXTURE | {"experts", "effects"},
    "zeros": NUMBERS | {"effects", "more-effects"},
    "blend": NUMBERS | {"hill", "tree", "density", "mixing", "members", "effects"},
    "no inputs": MIXTURE | {"distribution", "calibration"},
}


def page(folder):
    return (folder / "report.html").read_text("utf-8")


def figures(folder):
    saved = {path.stem for path in (folder / "figures").iterdir()}
    assert set(re.findall('<figure id="figure-(.*?)"', page(folder))) == saved
    return saved


def text(folder):
    body = page(folder).partition("<body>")[2].partition('<section id="settings">')[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def words(folder, figure):
    return "".join(ElementTree.parse(folder / "figures" / f"{figure}.svg").getroot().itertext())


def edit(path, old, new):
    content = path.read_text()
    assert old in content
    path.write_text(content.replace(old, new))


@pytest.fixture
def copy(reported, tmp_path):
    """A run, and the table that it names, which a test may change."""
    original = reported("one input").parent
    shutil.copytree(original, tmp_path / "copy")
    edit(tmp_path / "copy/run/config.yaml", str(original), str(tmp_path / "copy"))
    return tmp_path / "copy/run"


@pytest.mark.parametrize("kind", FIGURES)
def test_each_kind_of_run_gets_its_figures(reported, kind):
    folder = reported(kind)
    assert figures(folder) - ALWAYS == FIGURES[kind]
    assert all(words(folder, name).strip() for name in figures(folder))
    links = re.findall(r'(?:src|href)="([^"]{0,5})', page(folder))
    assert all(link.startswith(("data:", "#")) for link in links)


def test_the_data_and_the_fit_come_before_the_search(reported):
    folder = reported("one input")
    summary = json.loads((folder / "summary.json").read_text())
    sections = re.findall('<section id="(.*?)"', page(folder))
    assert sections == ["data", "fit", "inputs", "tree", "ranking", "settings"]
    assert f"A tree of {summary['experts']} experts was chosen. decisive" in text(folder)
    assert "stopped by racing" in words(folder, "hill")


def test_the_scores_stand_beside_the_baselines(hme, reported):
    folder = reported("one input")
    scores = json.loads(hme("evaluate", folder, folder.parent / "train.csv", "--json").stdout)
    assert f"RMSE {scores['rmse']:.3g} {scores['baseline']['rmse']:.3g} " in text(folder)


def test_a_lone_expert_hears_nothing_of_gates(reported):
    assert not re.search(r"\bgates?\b", text(reported("zeros")))


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("zeros", ["a point mass at 0", "log-odds that y is 0", "What matters most: a"]),
        ("zeros", ["The whole selection was repeated 2 times", "Every fold chose 1 log-normal"]),
        ("zeros", ["The family and the inputs"]),
        ("counts in groups", ["in 20 groups", "has 10 groups: ", "log of the mean of y / n"]),
        ("counts in groups", ["The gates ignore the inputs", "are well separated"]),
        ("two inputs", ["noise correlation of"]),
        ("grown", ["Relevance of each input", "only those that it visited"]),
        ("blend", ["smooth blend", "estimated evidence", "which is no bound"]),
    ],
)
def test_options_show_on_the_page(reported, kind, phrases):
    assert [phrase for phrase in phrases if phrase not in text(reported(kind))] == []


def test_a_blends_figures_call_its_evidence_an_estimate(reported):
    assert "estimated evidence" in words(reported("blend"), "hill")
    assert "bound" not in words(reported("blend"), "hill")


@pytest.mark.parametrize("reproduced", [True, False, None])
def test_a_winner_that_was_found_once_is_not_called_decisive(copy, reproduced):
    run = read_run(copy)
    summary = {key: value for key, value in run.summary.items() if key != "reproduced"}
    run = run._replace(summary=summary | ({} if reproduced is None else {"reproduced": reproduced}))
    words = " ".join(verdict.clarity(run))
    assert (verdict.strength(run) == "decisive") == (reproduced is not False)
    assert ("found only once" in words and "--restarts" in words) == (reproduced is False)


def test_the_sizes_and_the_shares_are_on_the_page(reported):
    folder = reported("one input")
    for row in read_run(folder).sizes:
        assert f"{row.parameters} {row.bic:.1f} {row.icl:.1f}" in text(folder)
    low, high = describe(load_model(folder)).experts[0].chance.interval
    assert re.search(rf"\(share\) \S+ {low:.3g} to {high:.3g}", text(folder))


def test_a_folder_of_format_1_gets_a_whole_report(hme, tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures/run-format-1"
    folder = shutil.copytree(fixture, tmp_path / "run")
    assert hme("report", folder, "--data", bundled("data") / "toy.csv").stderr == ""
    assert figures(folder) == ALWAYS | FIGURES["one input"]


def test_the_tree_is_in_the_datas_units(reported):
    folder = reported("one input")  # y = |a|
    tree = describe(load_model(folder / "model.npz"))
    drawn = re.findall(r"y ≈ \S+ ([+−] [\d.]+) a", words(folder, "tree"))
    slopes = sorted(float(slope.replace("−", "-").replace(" ", "")) for slope in drawn)
    assert slopes == pytest.approx([-1, 1], abs=0.05)
    assert f"± {tree.experts[0].means['y'].coefficients['a'].std:.2g}" in page(folder)


def test_users_text_stays_text(reported):
    folder = reported("classes on a plane")
    assert "&lt;img src=x" in page(folder)
    assert not re.search("<img src=x|<b>mid|\x1b", page(folder))
    assert "&lt;i&gt;7" in page(reported("counts in groups"))
    assert "<i>7" not in page(reported("counts in groups"))
    assert all(name in words(folder, "classes") for name in ("_low", "<b>mid</b>", "$high$"))


def test_a_moved_table_leaves_out_only_what_needs_it(hme, copy):
    moved = (copy.parent / "train.csv").rename(copy.parent / "moved.csv")
    assert "--data FILE" in hme("report", copy).stderr
    assert figures(copy) == ALWAYS | FIGURES["one input"] - NUMBERS - {"separation"}
    assert hme("report", copy, "--data", moved, "--test", moved).stderr == ""
    assert figures(copy) >= CHECKS
    assert "On 300 test rows" in page(copy)


@pytest.mark.parametrize("rows_kept", [None, -1])
def test_a_changed_table_is_not_drawn(hme, copy, rows_kept):
    table = copy.parent / "train.csv"
    table.write_text("\n".join([*table.read_text().splitlines()[:rows_kept], "0.5,0.5"]))
    assert "does not hold the rows" in hme("report", copy, "--data", table, status=2).stderr
    assert "does not hold the rows" in hme("report", copy).stderr
    assert not figures(copy) & CHECKS


def test_without_its_test_table_a_run_is_checked_on_training_rows(hme, copy):
    edit(copy / "config.yaml", "  test: null", "  test: gone.csv")
    assert "--test FILE" in hme("report", copy).stderr
    assert "On 300 training rows" in page(copy)


def test_a_new_search_leaves_no_stale_report(hme, copy):
    hme(
        "select",
        "--config",
        copy / "config.yaml",
        "--out",
        copy,
        "--force",
        "--topology",
        "E",
        "-j",
        1,
    )
    assert not (copy / "report.html").exists()
    assert not list(copy.glob("figures/*"))


def test_figures_do_not_import_the_page():
    sources = Path(gallery.__file__).parent.glob("*.py")
    assert [path.name for path in sources if "report.page" in path.read_text("utf-8")] == []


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
