"""Rows with a blank cell or an unseen level: each stands for the rows that it might have been.

A blank number is normal, given the row's known cells. A blank category is a training level, as
often as it occurred. An unseen level is like any of them, each as likely. The completions are
evenly spread and always the same, so a row's prediction depends on no other row, and on no seed.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.posterior import Model
from hme_cli.model.schema import BLANK, UNSEEN, Dataset
from hme_cli.model.variables import Variable, variables
from hme_cli.prediction.pooling import Forecast, Pool

POINTS = 32  # completions of a row
_SHARES = (np.arange(POINTS) + 0.5) / POINTS
_NORMALS = np.array([NormalDist().inv_cdf(share) for share in _SHARES])
_NORMALS /= _NORMALS.std()
_CELLS = 2**18  # in an array of the completed rows
_MOST_ORDERS = 64


class Unknowns:
    def __init__(self, model: Model) -> None:
        self._model, self._schema = model, model.schema

    def averaged(self, forecast: Callable[[Dataset], Forecast], data: Dataset) -> Forecast:
        """`forecast(data)`, with each row that has unknown inputs averaged over its completions."""
        whole, pool = forecast(data), None
        for rows, completed in self.completions(data):
            pool = pool or Pool(self._model, whole)
            pool.put(rows, forecast(completed), POINTS)
        return pool.forecast if pool else whole

    def completions(self, data: Dataset) -> Iterator[tuple[Integers, Dataset]]:
        """Some of the rows that have unknown inputs, and `POINTS` complete rows for each."""
        if data.unknown is None or not self._schema.gap_flags or not data.unknown.any():
            return
        drawn = self._to_draw(data)
        rows = np.flatnonzero(drawn.any(axis=1))
        rows = rows[np.lexsort(data.unknown[rows].T)]  # like rows together
        nodes = sum(len(tree.posterior.experts.mean) for tree in self._model.trees)
        cells = data.x.shape[1] + nodes * len(self._schema.targets) ** 2
        step = max(4, _CELLS // POINTS // cells)
        for some in np.split(rows, range(step, len(rows), step)) if len(rows) else ():
            kinds = np.hstack([data.unknown[some], drawn[some]])
            starts = 1 + np.flatnonzero(np.diff(kinds, axis=0).any(axis=1))
            parts = [
                self._completed(data.x[alike], data.unknown[alike[0]], drawn[alike[0]])
                for alike in np.split(some, starts)
            ]
            copies = data._replace(x=data.x[:, :0], unknown=None).take(some.repeat(POINTS))
            yield some, copies._replace(x=np.vstack(parts))

    def _to_draw(self, data: Dataset) -> Flags:
        """(rows, inputs). A gap that has an indicator is no unknown: the fit allowed for it."""
        schema = self._schema
        seen = {*schema.gate_entries, *schema.expert_entries}
        used = {name for feature in schema.used for name in feature.sources}
        drawn = (data.unknown != 0) & [name in used for name in schema.inputs]
        for place, flag in enumerate(schema.gap_flags):
            if flag and flag in seen:
                drawn[:, place] &= (data.unknown[:, place] != BLANK) | (data.x[:, flag] <= 0)
        return drawn

    def _completed(self, x: Floats, unknown: Integers, drawn: Flags) -> Floats:
        """For rows that lack the same cells."""
        places = np.flatnonzero(drawn)
        ranks = dict(zip(places.tolist(), _orders(len(places)), strict=True))
        numbers = {at: ranks[at] for at in ranks if not self._columns[at].levels}
        values = self._numbers(x, unknown, numbers)
        for place in ranks.keys() - numbers.keys():
            levels = self._levels(self._columns[place], unknown[place] == UNSEEN)
            values[place] = np.tile(levels[ranks[place]], len(x))
        x = x.repeat(POINTS, axis=0)
        for place in ranks:
            column = self._columns[place]
            cells = values[place] if column.levels else self._within_range(place, values[place])
            x = column.written(self._schema, x, cells.astype(float))
        for place in numbers:
            x[:, self._normal[place]] = values[place]
        return x

    def _numbers(
        self, x: Floats, unknown: Integers, ranks: dict[int, Integers]
    ) -> dict[int, Floats]:
        """For each of those inputs, (rows × POINTS,) values of the entry that is `_normal`."""
        values = {place: np.tile(_NORMALS[order], len(x)) for place, order in ranks.items()}
        entries, owners, precision = self._joint
        lacking = unknown[owners] != 0
        if not (wanted := [n for n, place in enumerate(owners[lacking]) if place in ranks]):
            return values
        places = owners[lacking][wanted].tolist()
        covariance = np.linalg.inv(precision[lacking][:, lacking])[wanted]
        means = -x[:, entries[~lacking]] @ (covariance @ precision[lacking][:, ~lacking]).T
        root = np.linalg.cholesky(covariance[:, wanted])
        offsets = root @ _NORMALS[[ranks[place] for place in places]]
        for place, mean, offset in zip(places, means.T, offsets, strict=True):
            values[place] = (mean[:, None] + offset).ravel()
        return values

    def _levels(self, column: Variable, unseen: bool) -> Integers:
        """(POINTS,), in the order of their effects, so that these few stand for any number."""
        count = len(column.levels)
        scales, shares = np.array([(f.scale, f.centre) for f in column.features[:count]]).T
        order = np.argsort(self._slopes[column.entries[:count]] / scales, kind="stable")
        edges = np.cumsum(np.ones(count) if unseen else shares[order])
        return order[np.searchsorted(edges / edges[-1], _SHARES)]

    def _within_range(self, place: int, entries: Floats) -> Floats:
        """The numbers for that input's terms, which may be undefined beyond the training range."""
        feature = self._schema.features[self._normal[place] - 1]
        raw = feature.raw(entries).clip(feature.low, feature.high)
        return np.exp(raw) - feature.factors[0].shift if feature.factors else raw

    @cached_property
    def _columns(self) -> list[Variable]:
        return list(variables(self._schema).values())

    @cached_property
    def _normal(self) -> dict[int, int]:
        """For a number, the entry that is taken to be normal: its own, or its logarithm's."""
        entries, owners, _ = self._joint
        own = {place: column.entries[0] for place, column in enumerate(self._columns)}
        return own | dict(zip(owners.tolist(), entries.tolist(), strict=True))

    @cached_property
    def _joint(self) -> tuple[Integers, Integers, Floats]:
        """The covaried entries that new rows have, the place of each one's input, and C⁻¹."""
        schema, size = self._schema, len(self._schema.covaried)
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = schema.covariance
        names = [schema.features[entry - 1].sources[0] for entry in schema.covaried]
        read, inputs = np.flatnonzero(~np.isin(names, schema.set_aside)), schema.inputs
        spectrum, axes = np.linalg.eigh(lower[read][:, read])
        owners = np.array([inputs.index(name) for name in names], int)
        precision = (axes / spectrum.clip(1e-7, size)) @ axes.T
        return np.array(schema.covaried, int)[read], owners[read], precision

    @cached_property
    def _slopes(self) -> Floats:
        """For each entry of x, the average weight of the experts' first outputs."""
        slopes = np.zeros(1 + len(self._schema.features))
        for tree in self._model.trees:
            weights = tree.posterior.experts.mean
            own = weights[:: len(weights) // len(tree.shares), 0]
            slopes[list(self._schema.expert_entries)] += tree.weight * (tree.shares @ own)
        return slopes


def _orders(count: int) -> list[Integers]:
    """So many orders of the points, as nearly uncorrelated as they can be: a Latin hypercube."""
    return [_order(number) for number in range(count)]


@cache
def _order(number: int) -> Integers:
    rng = np.random.RandomState(number)  # whose stream no version of NumPy changes
    if not 0 < number < _MOST_ORDERS:
        return rng.permutation(POINTS)
    trials = rng.random_sample((500, POINTS)).argsort(axis=1)
    earlier = _NORMALS[np.array(_orders(number))]
    # In their squares too, or a product of two inputs would get the wrong variance.
    overlap = (_NORMALS[trials] @ earlier.T) ** 2
    overlap += ((_NORMALS[trials] ** 2 - 1) @ (earlier.T**2 - 1)) ** 2 / 8
    return trials[overlap.sum(axis=1).argmin()]
