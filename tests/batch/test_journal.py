"""The journal gives back exactly what it was given."""

import math
from contextlib import closing

import numpy as np
import pytest

from hme_cli.execution.journal import Journal
from hme_cli.execution.packing import pack, unpack
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import Topology

TREE = Topology.balanced(3)


def full_outcome(entries=4):
    rng = np.random.default_rng(0)

    def weights(nodes):
        root = np.tril(rng.normal(size=(nodes, entries, entries)))
        shared = np.repeat(rng.random((2, nodes, 1)), entries, axis=2)
        return Weights(rng.normal(size=(nodes, 1, entries)), root, *shared)

    posterior = Posterior(
        TREE,
        weights(2),
        weights(3),
        Noise(rng.random(3), rng.random((3, 1, 1))),
        dispersion=rng.random(3).astype(np.float32),
        masses=weights(3),
        blend=np.asfortranarray(rng.random((3, 5))),
    )
    trace = np.array([0.0, -0.0, np.nan, -np.inf, 5e-324])
    fit = Fit(posterior, np.empty((2, 0)), 7, trace, float32=False)
    return Outcome(TREE, -0.1 - 0.2, 7, True, fit, rng.random(6)[::2], rng.random((5, 3)))


def assert_identical(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, np.ndarray):
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        assert found.tobytes() == expected.tobytes()
        assert found.flags.writeable and found.flags.fnc == expected.flags.fnc
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_identical(*pair)
    else:
        assert found == expected


@pytest.mark.parametrize("outcome", [full_outcome(), Outcome(TREE, -math.inf)])
def test_every_field_comes_back_bit_for_bit(outcome, tmp_path):
    with closing(Journal(tmp_path / "journal", "run")) as journal:
        journal.record([("key", outcome)])
    with closing(Journal(tmp_path / "journal", "run")) as journal:
        assert_identical(journal.recall("key"), outcome)
        assert journal.recall("other") is None
    with closing(Journal(tmp_path / "journal", "another run")) as journal:
        assert journal.recall("key") is None


def test_a_large_journal_finishes_by_forgetting_the_cheapest(tmp_path, monkeypatch):
    outcome, path = full_outcome(), tmp_path / "journal"
    monkeypatch.setattr("hme_cli.execution.journal.FINISHED_SIZE", 2.5 * len(pack(outcome)))
    journal = Journal(path, "run")
    journal.record((key, outcome) for key in "abcd")
    for key, cost in {"b": 1, "c": 3, "d": 2}.items():
        journal.mark_cheap(key, cost)
    journal.finish()
    with closing(Journal(path, "run")) as journal:
        assert [key for key in "abcd" if journal.recall(key)] == ["a", "c"]
        assert_identical(journal.recall("c"), outcome)


def test_a_triangle_takes_half_the_room_of_a_square():
    squares = 8 * 8 * 100**2
    assert len(pack(full_outcome(100))) < 0.55 * squares


def test_rounded_numbers_take_less_room():
    numbers = np.random.default_rng(0).normal(size=10_000).astype(np.float16).astype(float)
    outcome = Outcome(TREE, 0.0, shares=numbers)
    assert len(pack(outcome)) < 0.4 * numbers.nbytes
    assert_identical(unpack(pack(outcome)), outcome)


def test_only_what_an_outcome_holds_is_rebuilt():
    with pytest.raises(KeyError):
        unpack(pack(Outcome(TREE, 0.0)).replace(b"Outcome", b"Journal"))
    with pytest.raises(TypeError, match="cannot store a set"):
        pack(Outcome(TREE, 0.0, shares={1}))
