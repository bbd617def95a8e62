"""Running the compiled pass over some of a problem's rows, or over some of its groups."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled import routing
from hme_cli.inference.compiled.row_pass import ROW_PASS, Forms, Plan, Request, Sums
from hme_cli.inference.design import design_of
from hme_cli.inference.outcomes import outcomes_of
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import NOTHING
from hme_cli.model.arrays import Floats
from hme_cli.model.topology import Topology

LARGEST_STORE = 2**23  # numbers; more rows than fill it are transposed again in every pass


class Arrays(NamedTuple):
    """What a pass reads or fills besides its sums. `row_pass` gives their meaning."""

    branch: Floats = NOTHING
    reached: Floats = NOTHING
    scores: Floats = NOTHING
    shifts: Floats = NOTHING
    derivatives: Floats = NOTHING


class RowPass:
    def __init__(self, problem: Problem, topology: Topology, rows: Rows) -> None:
        design = problem.derived(design_of)
        outcomes = problem.by_family(outcomes_of)
        nodes, dense = problem.family.nodes(problem.schema), len(design.dense)
        # Packing the products pays only if enough forms share them.
        packed = dense <= min(12 + 5 * math.sqrt(topology.gates + topology.experts * nodes), 64)
        self.block_size = _block_size(len(rows.numbers), dense, topology.experts)
        blocks = -(-len(rows.numbers) // self.block_size)
        self.total_weight = float(rows.weights.sum())
        self.constant = float(rows.weights @ outcomes.constants[rows.numbers])
        self.plan = Plan(
            problem.derived(_inputs),
            design.dense,
            design.codes,
            outcomes.columns,
            np.require(rows.numbers, np.int64, ["C", "A", "W", "E"]),
            np.require(rows.weights, float, ["C", "A", "W", "E"]),
            topology.children,
            np.ones((blocks, topology.gates + topology.experts), bool),
            np.array(problem.family.dispersions, float),
            len(problem.variant.point_masses),
            nodes * len(problem.schema.targets),
            nodes,
            packed,
        )
        self._stores: dict[type, Floats] = {}

    def blank_variances(self, real: type, kept: bool) -> Floats:
        """If they are to be `kept` for later passes, every block has its own."""
        plan = self.plan
        forms = len(plan.children) + (len(plan.children) + 1) * (plan.masses + plan.variances)
        return _aligned((len(plan.active) if kept else 1, forms, self.block_size), real)

    def run(self, forms: Forms, request: Request, variances: Floats, arrays: Arrays) -> Sums:
        """In the precision of the `variances`."""
        plan, real = self.plan, variances.dtype.type
        if real not in self._stores:
            shape = len(plan.dense) + plan.outcomes.shape[1] + 1, self.block_size
            slots = len(plan.active) if len(plan.active) * math.prod(shape) < LARGEST_STORE else 1
            self._stores[real], loaded = _aligned((slots, *shape), real), False
        else:
            loaded = len(self._stores[real]) == len(plan.active)
        store = self._stores[real]
        return Sums(*ROW_PASS[real](plan, forms, request, store, loaded, variances, *arrays))


class GroupPass(RowPass):
    """A group's rows share an expert: ℓ is summed over them, and the group is routed once.

    That takes three passes: one scores the rows, one routes the groups by their mean inputs, and
    one sums the experts' moments with each row where its group went.
    """

    def __init__(self, problem: Problem, topology: Topology, groups: Rows) -> None:
        super().__init__(problem, topology, groups)
        self._topology = topology
        self.members, self.positions = problem.members(groups)
        self.within = problem.data.weights[self.members]
        weights = self.within * groups.weights[self.positions]
        self._rows = RowPass(problem, topology, Rows(self.members, weights))
        self.constant, self.total_weight = self._rows.constant, self._rows.total_weight
        self.plan = self.plan._replace(
            x=problem.shared(_group_inputs),
            outcomes=np.empty((len(problem), 0)),
            grid=np.empty(0),
            masses=0,
            outputs=0,
            variances=0,
        )

    def run(self, forms: Forms, request: Request, variances: Floats, arrays: Arrays) -> Sums:
        scores = self.score(forms, request, variances.dtype.type, Arrays())
        return self.route(forms, request, variances, arrays._replace(scores=scores))[0]

    def score(self, forms: Forms, request: Request, real: type, arrays: Arrays) -> Floats:
        """(experts, groups): ℓ."""
        scores = np.empty((self._topology.experts, len(self.positions)))
        scoring = request._replace(routing=routing.NONE, with_moments=False, with_gains=False)
        variances = self._rows.blank_variances(real, kept=False)
        self._rows.run(forms, scoring, variances, arrays._replace(scores=scores))
        return self.by_group(scores)

    def by_group(self, lines: Floats) -> Floats:
        """From (any, rows), the weighted sums of each group's rows."""
        groups = len(self.plan.numbers)
        return np.array([np.bincount(self.positions, self.within * s, groups) for s in lines])

    def route(
        self, forms: Forms, request: Request, variances: Floats, arrays: Arrays
    ) -> tuple[Sums, Floats]:
        """Given the groups' scores and any shifts. Also returns r, (experts, groups)."""
        gates, groups = len(self.plan.children), len(self.plan.numbers)
        no_noise = np.empty((gates + 1, 0, 0))
        of_gates = Forms(forms.linear[:gates], forms.quadratic[:gates], no_noise, *forms[3:])
        reached = arrays.reached if len(arrays.reached) else np.empty((2 * gates + 1, groups))
        of_groups = Arrays(arrays.branch, reached, arrays.scores)
        routed = super().run(of_gates, request, variances, of_groups)
        if len(arrays.reached):
            return routed, reached[gates:]

        branch = self._topology.branches(reached).take(self.positions, axis=1)
        following = request._replace(routing=routing.GIVEN)
        own_variances = self._rows.blank_variances(variances.dtype.type, kept=False)
        sums = self._rows.run(forms, following, own_variances, Arrays(branch, shifts=arrays.shifts))
        sums.gradients[:gates], sums.moments[:gates] = routed.gradients, routed.moments
        return sums._replace(bound=routed.bound), reached[gates:]


def pass_over(problem: Problem, topology: Topology, rows: Rows) -> RowPass:
    return (RowPass if problem.data.groups is None else GroupPass)(problem, topology, rows)


def _inputs(problem: Problem) -> Floats:
    return _read_only(problem.data.x)


def _group_inputs(problem: Problem) -> Floats:
    return _read_only(problem.means(problem.rows(), problem.data.x))


def _read_only(array: Floats) -> Floats:
    """Of one type to Numba, whether it is mapped from a file or came unaligned over a network."""
    view = np.require(array, float, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def _aligned(shape: tuple[int, ...], real: type) -> Floats:
    """On a cache line's edge."""
    count = math.prod(shape)
    space: Floats = np.empty(count + 16, real)
    skip = -space.__array_interface__["data"][0] % 64 // space.itemsize
    return space[skip : skip + count].reshape(shape)


def _block_size(rows: int, dense: int, experts: int) -> int:
    """Whole vectors, with little padding. A large tree skips more in small blocks."""
    largest = 256 if experts <= (8 if dense <= 16 else 3) else 128
    return 32 * math.ceil(rows / math.ceil(rows / largest) / 32)
