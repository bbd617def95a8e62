"""A tree's gates, point masses and experts, as the compiled updates read each set."""

from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled.embedding import Embedding
from hme_cli.inference.compiled.priors import SHARING, Prior
from hme_cli.inference.design import design_of
from hme_cli.inference.problem import Problem


class NodeSet(NamedTuple):
    """One of a posterior's sets of like nodes, and where its forms lie among them all."""

    name: str
    prior: Prior
    embedding: Embedding
    linear: slice
    quadratic: slice


def node_sets_of(problem: Problem, experts: int) -> list[NodeSet]:
    """In the order of their forms."""
    schema, design, priors = problem.schema, problem.derived(design_of), problem.priors
    nodes, masses = experts * problem.family.nodes(schema), len(problem.variant.point_masses)
    sizes = [("gates", schema.gate_entries, experts - 1, 1)]
    sizes += [("masses", schema.expert_entries, experts * masses, 1)] if masses else []
    sizes += [("experts", schema.expert_entries, nodes, len(schema.targets))]
    node_sets, first = [], 0
    for name, entries, count, outputs in sizes:
        numbers: dict[str, int] = {}  # the levels of a column share its number
        sources = [schema.features[entry - 1].column for entry in entries[1:]]
        columns = [0, *(numbers.setdefault(source, len(numbers) + 1) for source in sources)]
        own, shared = list(entries), schema.shared_entries if name != "gates" else ()
        sharing = SHARING[problem.variant.sharing]
        gamma = priors.experts if name == "experts" else priors.gates
        node_sets.append(
            NodeSet(
                name,
                Prior(np.array(columns), experts * np.isin(own, shared), sharing, *gamma),
                Embedding(design.places[own], design.factors[own], design.centres, design.missing),
                slice(first, first + count * outputs),
                slice(first, first + count),
            )
        )
        first += count
    return node_sets
