"""Editing a fitted tree leaves the nodes that stay doing what they did."""

import numpy as np
import pytest

from hme_cli.model.editing import edit, reselected
from hme_cli.model.posterior import Weights
from hme_cli.model.topology import Topology
from tests.inference.cases import assert_same_posterior, made_objective, on_all_rows, under_way
from tests.inference.oracle import Oracle

TREE = Topology.parse("((EE)(E(EE)))")  # gates 0 to 3, then experts 4 to 8
every_node = pytest.mark.parametrize("node", range(1, 9))


@pytest.fixture(
    scope="module", params=[{}, {"targets": 2, "noise": "full"}, {"classes": 3}], ids=str
)
def problem(request):
    return made_objective(**request.param).problem


def fitted(problem, topology):
    return under_way(on_all_rows(problem, topology)).posterior


def behaviour(problem, posterior):
    """(gates, experts, rows) ⟨ln p(turn)⟩ along each path, and (experts, rows) ℓ."""
    expected = Oracle(problem, posterior.topology).expect(posterior)
    sides, gates = posterior.topology.sides[:, :, None], expected.gates
    return (sides > 0) * gates.mean[:, None] - (sides != 0) * gates.softplus[
        :, None
    ], expected.scores


def joint_scores(problem, posterior):
    turns, scores = behaviour(problem, posterior)
    return turns.sum(0) + scores


def below(node):
    """Which experts of TREE lie under a node."""
    return TREE.sides[node] != 0 if node < TREE.gates else np.arange(5) == node - TREE.gates


def assert_same_experts(problem, posterior, scores):
    """In any order, as mirror images are one tree."""
    assert posterior.topology == Topology.parse(str(posterior.topology))
    np.testing.assert_allclose(
        np.sort(joint_scores(problem, posterior), 0), np.sort(scores, 0), 1e-9
    )


def test_no_edit_changes_nothing(problem):
    posterior = fitted(problem, TREE)
    assert_same_posterior(edit(posterior), posterior, 0)


@every_node
def test_removing_a_node_hands_its_rows_to_its_sibling(problem, node):
    posterior = fitted(problem, TREE)
    turns, scores = behaviour(problem, posterior)
    parent = np.flatnonzero((node == TREE.children).any(1))
    remaining = (np.delete(turns, parent, 0).sum(0) + scores)[~below(node)]
    assert_same_experts(problem, edit(posterior, remove=[node]), remaining)


@every_node
@pytest.mark.parametrize("spelling", ["E", "(E(E(EE)))"])
def test_a_graft_takes_over_the_rows_of_the_node_it_replaces(problem, node, spelling):
    posterior, graft = fitted(problem, TREE), fitted(problem, Topology.parse(spelling))
    turns, _ = behaviour(problem, posterior)
    inside = below(node)
    above = (TREE.sides[:, ~inside] != 0).any(1)
    way_in = turns[above, inside.argmax()].sum(0)
    scores = [joint_scores(problem, posterior)[~inside], way_in + joint_scores(problem, graft)]
    assert_same_experts(problem, edit(posterior, replace={node: graft}), np.vstack(scores))


def test_removing_both_children_removes_their_gate(problem):
    posterior = fitted(problem, TREE)
    assert_same_posterior(edit(posterior, remove=[4, 5]), edit(posterior, remove=[1]), 0)


def test_reselected_weights_are_the_conditional_normal():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(1, 4, 4))) + 3 * np.eye(4)
    nodes = Weights(rng.normal(size=(1, 2, 4)), root, np.ones((1, 4)), np.ones((1, 4)))
    new = reselected(nodes, (0, 1, 2, 5), (0, 2, 3))
    covariance, kept, gone = root[0].T @ root[0], [0, 2], [1, 3]
    gain = covariance[np.ix_(kept, gone)] @ np.linalg.inv(covariance[np.ix_(gone, gone)])
    means = nodes.mean[0][:, kept] - nodes.mean[0][:, gone] @ gain.T
    np.testing.assert_allclose(new.mean[0], np.column_stack([means, [0, 0]]), atol=1e-12)
    expected = covariance[np.ix_(kept, kept)] - gain @ covariance[np.ix_(gone, kept)]
    np.testing.assert_allclose((new.root[0].T @ new.root[0])[:2, :2], expected)
