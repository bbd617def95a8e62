"""A class named NA, from `select` to the commands that read new rows."""

import json

from tests.tables.samples import ROWS, cycle, table


def test_a_class_named_na_is_kept_without_repeating_the_flag(hme, tmp_path):
    rows, run = tmp_path / "rows.csv", tmp_path / "run"
    rows.write_text(table(a=cycle(0, 5, 10), y=cycle("NA", "EU", "AS")))
    select = ("select", rows, "--target", "y", "--topology", "E", "--restarts", 1, "--out", run)
    assert "use --not-missing NA" in hme(*select, "--dry-run").stdout
    hme(*select, "--not-missing", "NA", "--jobs", 1)
    assert hme("predict", run, rows, "--columns", "y").stdout.split()[1:] == cycle("NA", "EU", "AS")
    scores = json.loads(hme("evaluate", run, rows, "--json").stdout)
    assert (scores["rows"], scores["accuracy"]) == (ROWS, 1)
    densities = hme("assign", run, rows).stdout.splitlines()[1:]
    assert all(-1 < float(line.split(",")[-1]) <= 0 for line in densities)
