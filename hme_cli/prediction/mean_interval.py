"""An interval for each row's mean, or its classes' probabilities, from draws of the parameters.

Each draw is of one tree, chosen by its weight. The same draws serve every row and every call.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from hme_cli.families import FAMILIES
from hme_cli.families.components import Outputs
from hme_cli.families.continuous import Students
from hme_cli.families.masses import WithMasses
from hme_cli.model.arrays import Floats
from hme_cli.model.joint import Places
from hme_cli.model.moderation import MAX_LOG_ODDS, log_reach
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Dataset
from hme_cli.prediction.doubt import Doubt, check_level
from hme_cli.prediction.intercepts import drawn_with_levels
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import CHUNK_CELLS, expert_inputs, noise_students
from hme_cli.prediction.unknown import POINTS, Unknowns

DRAWS = 1_000


class MeanIntervals:
    def __init__(self, model: Model, level: float) -> None:
        check_level(level)
        self._model, self._ends = model, [(1 - level) / 2, (1 + level) / 2]
        self._unknowns = Unknowns(model)
        edges = np.cumsum([0, *(tree.weight for tree in model.trees)])
        counts, rng = np.diff(np.round(DRAWS * edges).astype(int)), np.random.default_rng(0)
        drawn = ((tree, count) for tree, count in zip(model.trees, counts, strict=True) if count)
        with threadpool_limits(1, "blas"):
            self._draws = [
                (tree, Doubt(tree).draws(count, rng), rng.permutation(count))
                for tree, count in drawn
            ]

    def __call__(self, data: Dataset) -> Floats:
        """(rows, 2, targets or classes): the low end and the high."""
        found = self._ends_of(data, 1)
        for rows, completed in self._unknowns.completions(data):
            found[rows] = self._ends_of(completed, POINTS)
        return found

    def _ends_of(self, data: Dataset, copies: int) -> Floats:
        """Each run of so many `copies` stands for one row."""
        schema = self._model.schema
        cells = max(len(t.posterior.experts.mean) for t, *_ in self._draws) * len(schema.targets)
        step = max(1, 2 * CHUNK_CELLS // (DRAWS * cells * copies))
        found = np.empty((len(data.x) // copies, 2, len(schema.classes or schema.targets)))
        with threadpool_limits(1, "blas"):
            for first in range(0, len(found), step):
                part = data.take(slice(copies * first, copies * (first + step)))
                means = np.hstack([self._means(*drawn, part) for drawn in self._draws])
                means = means.reshape(-1, copies * means.shape[1], means.shape[2])
                ends = np.quantile(means, self._ends, axis=1, method="hazen")
                found[first : first + step] = ends.swapaxes(0, 1)
        return found

    def _means(self, tree: Tree, thetas: Floats, turns: Floats, data: Dataset) -> Floats:
        """(rows, draws, targets or classes). Below, each pair of a row and a draw is a case."""
        model, posterior, places = self._model, tree.posterior, Places.of(tree.posterior)
        schema, family, rows = model.schema, FAMILIES[model.family], len(data.x)

        def outputs(where: Floats, x: Floats) -> Floats:
            """(..., cases), for the weights at (..., entries)."""
            found = x.T @ np.moveaxis(thetas[:, where], 0, -1)
            return np.asarray(found.reshape(*where.shape[:-1], rows * len(thetas)))

        log_odds = outputs(places.gates, data.x.T[list(schema.gate_entries)])
        log_weights = log_reach(posterior.topology, log_odds.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        linear = outputs(places.experts, expert_x := expert_inputs(model, data.x))
        joint = posterior.noise.rate.shape[1] if posterior.noise else 0
        log_noise = -np.tile(thetas[:, places.noise[:, :joint]].transpose(1, 2, 0), rows)
        freedom, dispersion = None, posterior.dispersion
        if posterior.noise:
            freedom = noise_students(posterior.noise)[1]
        if posterior.blend is not None:
            reach = np.exp(log_weights)[:, None]
            linear, log_noise = ((reach * part).sum(0)[None] for part in (linear, log_noise))
            freedom = None if freedom is None else freedom.mean(keepdims=True)
            dispersion = None if dispersion is None else dispersion[:1]
            log_weights = np.zeros_like(log_weights[:1])
        elif data.groups is not None and tree.memberships is not None:
            _follow_groups(log_weights.reshape(len(linear), rows, -1), tree, data, turns)

        own, experts = linear.shape[1] - len(model.point_masses), len(linear)
        spreads = np.zeros(1)
        if posterior.intercepts is not None:
            drawn = linear[:, :own].reshape(*posterior.experts.mean.shape[:2], rows, -1)
            drawn, spreads = drawn_with_levels(tree, expert_x, data.groups, drawn)
            linear[:, :own], spreads = drawn.reshape(experts, own, -1), spreads.repeat(len(thetas))
        means = np.moveaxis(linear[:, :own], -1, 0)
        means = means.reshape(len(means), experts, -1, len(schema.targets))
        noise = np.moveaxis(np.exp(log_noise.clip(-200, 200)), -1, 0)[..., None] * np.eye(joint)
        found = Outputs(
            means,
            np.broadcast_to(spreads.reshape(-1, 1, 1, 1, 1), (*means.shape[:3], 1, 1)),
            noise if joint else None,
            *(None if each is None else each[None] for each in (freedom, dispersion)),
        )
        sizes = None if data.sizes is None else data.sizes.repeat(len(thetas))
        components = family.components(schema, found, sizes)
        if model.point_masses:
            assert isinstance(components, Students)
            masses = np.moveaxis(linear[:, own:].clip(-MAX_LOG_ODDS, MAX_LOG_ODDS), -1, 0)
            components = WithMasses.of_chain(masses, components, model.point_masses)
        mixture = Mixture(np.arange(experts), log_weights.T, components)
        values = mixture.probabilities if schema.classes else mixture.mean
        return values.reshape(rows, len(thetas), -1)


def _follow_groups(log_weights: Floats, tree: Tree, data: Dataset, turns: Floats) -> None:
    """In (experts, rows, draws), give a group seen in training one expert in each draw."""
    assert data.groups is not None and tree.memberships is not None
    known = (data.groups >= 0) & (data.groups < len(tree.memberships))
    edges = tree.memberships[data.groups[known]].T[:-1].cumsum(axis=0)
    chosen = (edges[..., None] < (turns + 0.5) / len(turns)).sum(axis=0)
    is_chosen = np.arange(len(log_weights))[:, None, None] == chosen
    log_weights[:, known] = np.where(is_chosen, 0, -690)
