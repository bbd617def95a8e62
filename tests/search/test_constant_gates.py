import numpy as np
import pytest

from tests.search.problems import fit

RNG = np.random.default_rng(0)
CONSTANT = {"model__gating": "constant", "model__family": "gaussian"}


def crossing(rows=300):
    x = RNG.uniform(-1, 1, rows)
    return {"x": x, "y": np.where(np.arange(rows) % 3, 2 * x, -2 * x) + RNG.normal(0, 0.1, rows)}


@pytest.mark.parametrize("strategy", ["exhaustive", "grow"])
def test_two_lines_that_cross_are_found_and_each_size_is_ranked_once(strategy, tmp_path):
    found = fit(crossing(), tmp_path, search__max_experts=5, search__strategy=strategy, **CONSTANT)
    sizes = [row.experts for row in found.ranking]
    assert sizes[0] == 2 and len(sizes) == len(set(sizes))
    assert found.model.schema.gate_entries == (0,)
    assert sorted(found.model.trees[0].shares) == pytest.approx([1 / 3, 2 / 3], abs=0.04)


def test_a_table_with_no_inputs_is_a_mixture_of_normals(tmp_path):
    y = np.repeat([-5, 0, 5], 80) + RNG.normal(0, 0.5, 240)
    found = fit({"y": y}, tmp_path, search__max_experts=5)
    assert sorted(row.experts for row in found.ranking) == [1, 2, 3, 4, 5]
    means = found.model.schema.inverse(found.model.trees[0].posterior.experts.mean[:, :, 0])
    assert sorted(means[:, 0]) == pytest.approx([-5, 0, 5], abs=0.2)


def test_groups_reveal_experts_that_single_rows_hide(tmp_path):
    group = np.arange(600) % 30
    x = RNG.normal(size=600)
    columns = {"x": x, "g": group, "y": x + 1.2 * (group < 10) + RNG.normal(size=600)}
    found = fit(columns, tmp_path, data__groups="g", **CONSTANT)
    labels = np.array(found.model.schema.group_labels, int)
    experts = found.model.trees[0].memberships.argmax(axis=1)
    assert found.ranking[0].experts == 2
    assert np.array_equal(experts == experts[labels == 0], labels < 10)


@pytest.mark.parametrize("adapt", [True, False])
def test_the_race_finds_that_the_gates_need_no_inputs(adapt, tmp_path):
    rng = np.random.default_rng(0)
    x, side = rng.normal(size=(10, 600)), rng.choice([-2, 0, 2], 600)
    columns = {f"x{k}": x[k] for k in range(10)} | {"y": x[0] + side + rng.normal(0, 0.3, 600)}
    found = fit(
        columns, tmp_path, model__family="gaussian", data__adapt=adapt, search__max_experts=4
    )
    assert (found.model.schema.gate_entries == (0,)) == adapt
    assert any("do not depend on the inputs" in note for note in found.notes) == adapt
    assert found.ranking[0].experts == 3 and len(found.ranking) == 5
