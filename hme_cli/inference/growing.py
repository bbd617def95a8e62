"""One round of greedy growth: prune the experts that do not pay, split those that gain most."""

import math

import numpy as np

from hme_cli.inference.fit import advance
from hme_cli.inference.grafting import fit_subtree, rows_reaching
from hme_cli.inference.objective import Objective
from hme_cli.inference.starts import warm_start
from hme_cli.inference.state import Fit
from hme_cli.inference.surgery import edit
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import EXPERT, Topology

PAIR = Topology.balanced(2)
TRIES, TRIAL_ITERATIONS, REFIT_ITERATIONS, SHARE = 3, 15, 60, 0.5


def split_and_prune(
    objective: Objective,
    posterior: Posterior,
    rng: np.random.Generator,
    sizes: range,
    max_depth: int,
) -> Fit:
    problem, topology, rows = objective.problem, objective.topology, objective.rows
    reach = objective.reach(posterior)
    depths = np.abs(topology.sides).sum(0)
    splits = []
    for expert in np.flatnonzero(depths < max_depth):
        node = topology.gates + expert
        own = rows_reaching(rows, reach[node])
        alone, _ = fit_subtree(problem, EXPERT, own, rng, tries=1, iterations=5)
        split, pair = fit_subtree(problem, PAIR, own, rng, tries=TRIES, iterations=TRIAL_ITERATIONS)
        splits.append((split - alone, node, pair))
    splits.sort(key=lambda split: -split[0])
    gaining = sum(gain > 0 for gain, _, _ in splits)
    count = max(1, min(gaining, math.ceil(SHARE * topology.experts)), sizes[0] - topology.experts)
    count = min(count, sizes[-1] - topology.experts)
    grown = edit(posterior, replace={node: pair for _, node, pair in splits[:count]})
    objective = Objective(problem, grown.topology, rows)
    return advance(objective, warm_start(objective, grown), REFIT_ITERATIONS)
