import numpy as np

from hme_cli.prediction import predictive

SAMPLE = ("sample", "model.npz", "rows.csv")


def test_sample_numbers_its_rows_and_draws(hme, saved):
    saved(targets=2)
    header, *lines = hme(*SAMPLE, "-n", 2).stdout.splitlines()
    assert header == "row,draw,y,z"
    assert [line[:3] for line in lines] == ["1,1", "1,2", "2,1", "2,2", "3,1", "3,2"]


def test_sample_spells_classes(hme, saved):
    saved(classes=("no", "yes"))
    lines = hme(*SAMPLE, "-n", 100, "--no-header").stdout.split()
    assert {line.split(",")[2] for line in lines} == {"no", "yes"}


def test_draws_depend_on_the_seed_and_not_on_the_chunks(hme, saved, monkeypatch):
    def draws(seed):
        lines = hme(*SAMPLE, "-n", 25, "--seed", seed, "--no-header").stdout.split()
        return np.loadtxt(lines, delimiter=",")

    saved()
    whole = draws(1)
    assert not np.allclose(draws(2), whole)
    monkeypatch.setattr(predictive, "CHUNK_CELLS", 10)
    np.testing.assert_allclose(draws(1), whole)


def test_counts_are_written_whole(hme, saved):
    saved(family="binomial")
    lines = hme("sample", "model.npz", "-", "-n", 200, stdin="a,b,n\n10,20,3\n").stdout.split()
    assert {line.split(",")[2] for line in lines[1:]} <= {"0", "1", "2", "3"}
