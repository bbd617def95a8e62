"""Where a candidate begins: at random, or from an earlier fit."""

from typing import NamedTuple

from hme_cli.inference.problem import Variant
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.trees import Limits

# The methods of `moves.Moves`.
MOVES = (
    "split",
    "prune",
    "reseed",
    "peel",
    "rearrange",
    "transplant",
    "exchange",
    "regrow",
)


class Source(NamedTuple):
    key: str
    variant: Variant
    posterior: Posterior


class Start(NamedTuple):
    variant: Variant
    tree: Topology  # before any move
    number: int  # among the starts that are otherwise alike
    seed: int
    source: Source | None = None
    move: str = ""  # without one, the source's tree is fitted again as it is
    limits: Limits | None = None  # on the move
    by_targets: bool = False  # a random start divides the rows by their targets alone
