"""What a worker does with a start. Loads the compiled code."""

from collections.abc import Sequence

from hme_cli.execution.tasks import generator
from hme_cli.inference.fit import advance, outcome_of
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.starts import blank_posterior, random_start, warm_start
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.editing import reselected
from hme_cli.model.posterior import Posterior
from hme_cli.search.local_fit import FAINT, fitted_to_routes, reach_of
from hme_cli.search.moves import Moves
from hme_cli.search.starts import Source, Start

_OTHER_FACTORS = ("family", "full_noise", "random_intercepts")  # what changes a posterior's parts


def climb(
    problem: Problem, start: Start, count: int, stops: Sequence[int], paused: Fit | None
) -> Outcome:
    rows = problem.rows(count)
    if start.source and start.source.variant == start.variant and stops[0] == 0 and not paused:
        posterior = start.source.posterior  # only to be scored, for now
        branch = Objective(problem, start.tree, rows).branch_for(posterior)
        fit = Fit(posterior, branch, skip_annealing=True)
    else:
        fit = paused or _begin(problem, rows, start)
    objective = Objective(problem, fit.posterior.topology, rows)
    for until in stops[-1:] if paused else stops:
        fit = advance(objective, fit, until)
    gain = float(fit.trace[-1] - fit.trace[2 * len(fit.trace) // 3 - 1]) if len(fit.trace) else 0.0
    return outcome_of(objective, fit)._replace(gain=gain)


def _begin(problem: Problem, rows: Rows, start: Start) -> Fit:
    if start.source is None:
        rng = generator(start.seed, str(start.tree), start.number)
        objective, joint = Objective(problem, start.tree, rows), start.number % 2 == 1
        if start.by_targets:
            return random_start(objective, rng, joint=True, emphasis=FAINT)
        return random_start(objective, rng, joint=joint)
    posterior = start.source.posterior
    if start.limits:
        rng = generator(start.seed, start.source.key, start.number)
        posterior = Moves(problem, rows, rng, start.limits).change(posterior, start.move)
    elif start.source.variant != start.variant:
        posterior = _transferred(problem, rows, start.source)
    return warm_start(Objective(problem, posterior.topology, rows), posterior)


def _transferred(problem: Problem, rows: Rows, source: Source) -> Posterior:
    """A fit that divides the rows as the source does, as another kind of model."""
    old, new, tree = source.variant, problem.variant, source.posterior
    reach = reach_of(problem.varied(old), rows, tree)
    gates = reselected(tree.gates, old.gate_entries, new.gate_entries)
    if any(getattr(old, name) != getattr(new, name) for name in _OTHER_FACTORS):
        blank = blank_posterior(problem, tree.topology)
        fitted = fitted_to_routes(problem, rows, blank, reach[tree.topology.gates :])
        return fitted._replace(gates=gates)
    entries = old.expert_entries, new.expert_entries
    masses = tree.masses and reselected(tree.masses, *entries)
    tree = tree._replace(gates=gates, experts=reselected(tree.experts, *entries), masses=masses)
    objective = Objective(problem, tree.topology, rows)
    return objective.update(objective.evaluate_given(tree, tree.topology.branches(reach)), 0.5)
