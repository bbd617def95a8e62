"""Every kind of model gives the same bytes when resumed, on other workers, and on Dask."""

from functools import cache

import numpy as np
import pytest

from tests.batch.jobs import results

KINDS = {
    "auto": "--target cost --forest 2",
    "student": "--target y --family student --shared-inputs n",
    "lognormal": "--target time --family lognormal --censored cut",
    "logitnormal": "--target share --family logitnormal",
    "poisson": "--target count --family poisson --exposure n --groups site",
    "negbin": "--target count --family negbin --gating constant",
    "binomial": "--target wins --trials n",
    "ordinal": "--target kind --order a,b,c",
    "softmax": "--target kind --forest 2",
    "blend": "--target y --gating blend",
    "mcmc": "--target y --strategy mcmc --set search.chains=2",
    "folds": "--target y --groups site --folds 2 --max-experts 2",
}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng, rows = np.random.default_rng(0), 120
    x, site, n = rng.uniform(-1, 1, rows), np.arange(rows) // 6, rng.integers(5, 20, rows)
    y = 2 * abs(x) + site % 2 + rng.normal(0, 0.2, rows)
    share = 1 / (1 + np.exp(1 - y))
    columns = {
        **{"x": x, "y": y, "site": site, "n": n, "share": share},
        **{"time": np.exp(np.minimum(y, 2.5)), "cut": (y > 2.5).astype(int)},
        **{"count": rng.poisson(n * share), "wins": rng.binomial(n, share)},
        "cost": np.exp(2 * y) * (rng.random(rows) < 0.7),
        "kind": np.array(list("abc"))[np.digitize(y, [1, 2])],
    }
    lines = [columns, *zip(*columns.values(), strict=True)]
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


@pytest.fixture(scope="module")
def run(hme, table):
    def run(kind, folder, *more):
        search = f"--inputs x --max-experts 3 --restarts 2 --set search.chains=1 {KINDS[kind]}"
        return hme("select", table, *search.split(), "--out", folder, *more).output

    return run


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    @cache
    def folder(kind):
        run(kind, made := tmp_path_factory.mktemp(kind), "--jobs", 1)
        return made

    return folder


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", memory_limit=0, **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(("share", "jobs"), [(0.35, 2), (0.7, 1), (1, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_from_what_a_kill_leaves_of_the_journal(kind, whole, share, jobs, run, out, monkeypatch):
    monkeypatch.setattr("hme_cli.execution.workers.TINY_SECONDS", 0)
    journal = (whole(kind) / "journal.bin").read_bytes()
    out.mkdir()
    (out / "journal.bin").write_bytes(journal[: int(share * len(journal))])
    assert "Resuming" in run(kind, out, "--jobs", jobs)
    assert results(out) == results(whole(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_on_dask(kind, whole, scheduler, run, out):
    run(kind, out, "--scheduler", scheduler)
    assert results(out) == results(whole(kind))
