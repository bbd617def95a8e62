"""Names and labels neither style the terminal nor become formulas, in any command."""

import csv
import io

from tests.tables.samples import A, B, cycle, table


def test_text_stays_text(hme, saved, tmp_path):
    labels = ["=1+1" if a > 5 else "-1" for a in A]
    columns = {"[red]": A, "\x1b[31mb": B, "[/]": cycle("\x1b]0;title\x07", "u"), "@y": labels}
    path, model = saved(table(a=None, b=None, y=None, **columns)), tmp_path / "run/model.npz"
    search = "--max-experts", 2, "--restarts", 2, "--jobs", 1, "--out", model.parent
    results = {
        "select": hme("select", path, "--target", "@y", *search),
        "show": hme("show", model),
        "predict": hme("predict", model, path, "--keep", "[/]"),
        "sample": hme("sample", model, path, "-n", 2),
        "error": hme("predict", model, saved(table(), "other.csv"), status=2),
    }
    for result in results.values():
        assert not {"\x1b", "\x07"} & set(result.output)
    for command in ("select", "show", "error"):
        assert "[red]" in results[command].output
    for command in ("predict", "sample"):
        rows = csv.DictReader(io.StringIO(results[command].stdout))
        assert {row["'@y"] for row in rows} == {"'=1+1", "-1"}
