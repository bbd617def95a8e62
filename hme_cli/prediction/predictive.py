"""From a model and encoded rows to the predictive distribution of each row.

Arrays are built with the rows on their last axis, where NumPy's loops are fastest. A family and a
`Mixture` get transposed views of them.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hme_cli.families import FAMILIES
from hme_cli.families.components import Outputs
from hme_cli.families.continuous import Students
from hme_cli.families.masses import WithMasses
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.moderation import log_reach, moderated_log_odds
from hme_cli.model.posterior import Model, Noise, Posterior
from hme_cli.model.schema import Dataset, Schema
from hme_cli.prediction.blends import Blended, blend_outputs
from hme_cli.prediction.intercepts import add_levels
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.outputs import Nodes
from hme_cli.prediction.pooling import Forecast
from hme_cli.prediction.unknown import Unknowns

# An expert that owns almost no rows would have too few degrees of freedom for a mean or a variance.
MIN_FREEDOM = 4.0
# Most trees of an averaged model have less weight than this, and would only cost time.
MIN_TREE_WEIGHT = 1e-12
# Under a log link, experts follow an input this fraction of its training range beyond that range.
MARGIN = 0.1
# The numbers in one of a chunk's arrays.
CHUNK_CELLS = 2**17

_Rows = Dataset | Floats  # a bare x, (rows, 1 + features), has no groups and sizes of 1


def predict(model: Model, data: _Rows) -> Mixture:
    """The distribution of each row. Memory grows as rows × experts."""
    data = _as_dataset(data)
    return Predictor(model, len(data.x))(data)


def gather(model: Model, data: _Rows, summary: Callable[[Any, slice], Any]) -> Any:
    """`summary(prediction, rows)` for each chunk of rows, stacked: `predict` in bounded memory."""
    data = _as_dataset(data)
    chunks = Predictor(model, len(data.x)).chunks(data)
    return np.concatenate([summary(prediction, rows) for rows, prediction in chunks])


def row_chunks(model: Model, rows: int, extra_cells: int = 0) -> Iterator[slice]:
    """Ranges of rows small enough to `predict` at once, given a caller's own cells per row."""
    nodes = sum(len(t.posterior.experts.mean) for t in model.trees if t.weight >= MIN_TREE_WEIGHT)
    cells = nodes * len(model.schema.targets) ** 2 + len(model.schema.features)
    # A chunk should fit the cache, but have rows enough to repay the loops over trees and levels.
    step = max(CHUNK_CELLS // cells, 512)
    step = max(1, min(step, 16 * CHUNK_CELLS // (cells + 4 * extra_cells)))
    return (slice(start, min(start + step, rows)) for start in range(0, max(rows, 1), step))


def first_experts(model: Model) -> list[int]:
    """The number of each tree's leftmost expert. Numbers start at 1 and run through the trees."""
    sizes = [tree.posterior.topology.experts for tree in model.trees]
    return np.cumsum([1, *sizes[:-1]]).tolist()


def expert_inputs(model: Model, x: Floats, reach: Floats | None = None) -> Floats:
    """(entries, rows): what the experts see. `reach` saves working it out again."""
    seen = x.T[list(model.schema.expert_entries)]
    if FAMILIES[model.family].link != "log":
        return seen
    return seen.clip(*(_reach(model.schema) if reach is None else reach))


def noise_students(noise: Noise) -> tuple[Floats, Floats]:
    """The scale matrix and degrees of freedom of each expert's noise, its precision integrated out.

    ν = 2 shape − joint + 1 and scale = 2 rate / ν, which for joint = 1 is 1/⟨τ⟩. Only then is ν
    raised to MIN_FREEDOM.
    """
    freedom = 2 * noise.shape - noise.rate.shape[-1] + 1
    return 2 * noise.rate / freedom[:, None, None], np.maximum(freedom, MIN_FREEDOM)


class Predictor:
    """A model, made ready to predict chunk after chunk."""

    def __init__(self, model: Model, rows: int = 10**6) -> None:
        """`rows` is about how many will be asked for in all."""
        self.model, self._family = model, FAMILIES[model.family]
        # Once it has freed a block this large, glibc keeps the chunks' memory instead of returning
        # it to the system and faulting it in again, which took a third of the time.
        np.empty(24 * 2**20, np.uint8)
        self._reach, self._unknowns = _reach(model.schema), Unknowns(model)
        numbered = zip(model.trees, first_experts(model), strict=True)
        kept = [(tree, first) for tree, first in numbered if tree.weight >= MIN_TREE_WEIGHT]
        self._switching = [tree for tree, _ in kept if tree.posterior.blend is None]
        self._blended = [tree for tree, _ in kept if tree.posterior.blend is not None]
        # The switching trees' components are computed first, and then all are put in order.
        numbers = [
            first + np.arange(len(t.shares)) for t, first in kept if t.posterior.blend is None
        ]
        numbers += [np.array([first]) for t, first in kept if t.posterior.blend is not None]
        self._order = np.argsort(np.concatenate(numbers))
        self.experts: Integers = np.concatenate(numbers)[self._order]
        if posteriors := [tree.posterior for tree in self._switching]:
            self._gates = Nodes([posterior.gates for posterior in posteriors], rows)
            self._experts = Nodes([posterior.experts for posterior in posteriors], rows)
            masses = [posterior.masses for posterior in posteriors if posterior.masses]
            self._masses = Nodes(masses, rows) if masses else None
            self._constants = _constants(posteriors)

    def chunks(self, data: Dataset, extra_cells: int = 0) -> Iterator[tuple[slice, Mixture]]:
        for rows in row_chunks(self.model, len(data.x), extra_cells):
            yield rows, self(data.take(rows))

    # The products are too small to gain from threads, and on a busy machine wait ten times as long.
    @ThreadpoolController().wrap(limits=1, user_api="blas")
    def __call__(self, data: Dataset) -> Mixture:
        outputs, log_weights, parts, chances = self._unknowns.averaged(self._forecast, data)
        components = chances or self._family.components(self.model.schema, outputs, data.sizes)
        if outputs.masses is not None:
            assert isinstance(components, Students)
            components = WithMasses.of_chain(outputs.masses, components, self.model.point_masses)
        return Mixture(self.experts, log_weights, components, parts, self.model.schema.targets)

    def _forecast(self, data: Dataset) -> Forecast:
        """Taking every entry of x as known."""
        model, schema = self.model, self.model.schema
        gate_x = data.x.T[list(schema.gate_entries)]
        expert_x = expert_inputs(model, data.x, self._reach)
        blends = [blend_outputs(tree.posterior, gate_x, expert_x) for tree in self._blended]
        parts = [self._switched(expert_x, data.groups)] if self._switching else []
        parts += [_as_expert(b, t.posterior) for b, t in zip(blends, self._blended, strict=True)]
        log_weights = self._routes(gate_x, data.groups)
        log_weights += [np.full((1, len(data.x)), np.log(tree.weight)) for tree in self._blended]

        outputs = Outputs(*map(self._by_row, zip(*parts, strict=True)))
        places = np.argsort(self._order)[len(self._order) - len(blends) :].tolist()
        shares = tuple(zip(places, (blend.reach.T for blend in blends), strict=True))
        return Forecast(outputs, self._by_row(log_weights), shares)

    def _routes(self, x: Floats, groups: Integers | None) -> list[Floats]:
        """Each switching tree's log weights. A group seen in training keeps its membership."""
        if not self._switching:
            return []
        log_odds, first, routes = _log_odds(self._gates, x), 0, []
        for tree in self._switching:
            topology = tree.posterior.topology
            reach = log_reach(topology, log_odds[first : first + topology.gates])
            first += topology.gates
            if groups is not None and tree.memberships is not None:
                known = (groups >= 0) & (groups < len(tree.memberships))
                shares = np.maximum(tree.memberships[groups[known]], 1e-300)
                reach[:, known] = np.log(shares / shares.sum(axis=1, keepdims=True)).T
            routes.append(np.log(tree.weight) + reach)
        return routes

    def _switched(self, x: Floats, groups: Integers | None) -> Sequence[Floats | None]:
        """The fields of `Outputs`, with the rows last."""
        experts = len(self.experts) - len(self._blended)

        def by_expert(nodes: Floats) -> Floats:
            return nodes.reshape(experts, len(nodes) // experts, *nodes.shape[1:])

        masses = by_expert(_log_odds(self._masses, x)) if self._masses else None
        add_levels(self._switching, groups, *(outputs := self._experts(x)))
        return *map(by_expert, outputs), *self._constants, masses

    def _by_row(self, parts: Sequence[Any]) -> Any:
        """From some (components, ..., rows or 1) to (rows or 1, all the components, ...)."""
        if parts[0] is None:
            return None
        if self._blended:
            rows = np.broadcast_shapes(*(part.shape[-1:] for part in parts))
            parts = [np.broadcast_to(part, part.shape[:-1] + rows) for part in parts]
            return np.moveaxis(np.concatenate(parts)[self._order], -1, 0)
        return np.moveaxis(np.concatenate(parts) if parts[1:] else parts[0], -1, 0)


def _as_dataset(data: _Rows) -> Dataset:
    return data if isinstance(data, Dataset) else Dataset.of_inputs(data)


def _reach(schema: Schema) -> Floats:
    """(2, expert entries, 1): the training range of each entry of x, with the `MARGIN`."""
    features = (schema.features[entry - 1] for entry in schema.expert_entries[1:])
    ends = np.array(
        [[1.0, 1.0], *((np.array([f.low, f.high]) - f.centre) / f.scale for f in features)]
    )
    return (ends + MARGIN * np.diff(ends) * [-1, 1]).T[..., None]


def _log_odds(nodes: Nodes, x: Floats) -> Floats:
    """(nodes, rows): the log-odds of going left, with each node's weights integrated out."""
    means, covariances = nodes(x)
    return moderated_log_odds(means[:, 0], covariances[:, 0, 0])


def _constants(posteriors: Sequence[Posterior]) -> list[Floats | None]:
    """The noise, freedom and dispersion of `Outputs`, with the rows last."""
    students = [noise_students(each.noise) for each in posteriors if each.noise]
    dispersions = [each.dispersion for each in posteriors if each.dispersion is not None]
    parts = [scale for scale, _ in students], [freedom for _, freedom in students], dispersions
    return [np.concatenate(part)[..., None] if part else None for part in parts]


def _as_expert(blend: Blended, posterior: Posterior) -> Sequence[Floats | None]:
    """The fields of `Outputs`, with the rows last. Several targets get their mean variance."""
    # These grow as the fourth power of x, and so can overflow.
    variances = np.fmin(blend.variances, 1e250)
    masses = moderated_log_odds(blend.mass_means, np.fmin(blend.mass_variances, 1e250))
    return (
        blend.means[None],
        variances.mean(axis=1)[None, :, None, None],
        None if blend.noise is None else blend.noise[None, None, None],
        None if blend.noise is None else np.full((1, 1), blend.freedom),
        None if posterior.dispersion is None else posterior.dispersion[:1, None],
        masses[None] if len(masses) else None,
    )
