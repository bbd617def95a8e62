"""One iteration against the matrix products that it cannot do without."""

import math
from collections.abc import Iterator

import numpy as np

from hme_cli.inference.fit import Pace, advance, iterate
from hme_cli.inference.objective import Objective
from hme_cli.inference.starts import random_start
from hme_cli.model.topology import Topology
from scripts.benchmarks.measuring import Figure, Options, fastest, problem_of


def iteration(_: Options) -> Iterator[Figure]:
    problem, rng = problem_of("kin8nm.yaml"), np.random.default_rng(0)
    objective = Objective(problem, Topology.balanced(8), problem.rows())
    posterior = advance(objective, random_start(objective, rng, joint=False), 20).posterior
    now, pace = objective.evaluate(posterior), Pace(streak=2, last=posterior)

    nodes, products = 15, 55  # the packed products of x and t
    features, weights, values = (_aligned(k, len(problem)) for k in (products, nodes, nodes))
    forms, moments = _aligned(nodes, products), _aligned(nodes, products)
    floor, double, single = fastest(
        [
            lambda: (np.dot(weights, features.T, moments), np.dot(forms, features, values)),
            lambda: iterate(objective, now, pace),
            lambda: iterate(objective, now, pace, float32=True),
        ],
        calls=100,
        rounds=50,
    )
    for name, seconds in (("float64", double), ("float32", single)):
        yield Figure(
            f"one `tight` iteration in {name}, 8 experts, 1024 rows",
            f"{seconds / floor:.2f}× the two float64 products "
            f"({seconds * 1e6:.0f} µs, {floor * 1e6:.0f} µs)",
        )


def _aligned(*shape: int) -> np.ndarray:
    """On a cache line's edge, where BLAS is fastest. NumPy leaves that to chance."""
    space = np.random.default_rng(0).random(math.prod(shape) + 8)
    return space[-space.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
