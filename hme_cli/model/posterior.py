"""The variational posterior over the parameters of one tree, and a weighted list of trees.

Every array has the nodes on its first axis: gates in preorder, experts from left to right.
Everything is in standardised units. The paper's symbols are given in brackets.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hme_cli.model.arrays import Floats
from hme_cli.model.joint import Joint
from hme_cli.model.priors import Gamma, Priors
from hme_cli.model.schema import Schema
from hme_cli.model.topology import Topology


class Weights(NamedTuple):
    """Gaussians over the weights [v or W] of like nodes, and Gammas over their precisions [β or α].

    A node has one output, or one per target, each a linear function of p entries of x. The
    covariance of its weights is rootᵀ root, with `root` lower triangular. It is p × p and serves
    each output alike, except under full noise, where it covers all the outputs' weights in the
    order of `mean[node].ravel()`. Weights that share a precision repeat its shape and rate.
    """

    mean: Floats  # (nodes, outputs, p)
    root: Floats  # (nodes, joint × p, joint × p), where joint is 1, or outputs under full noise
    shape: Floats  # (nodes, p)
    rate: Floats  # (nodes, p)

    def __repr__(self) -> str:
        return "Weights({} nodes × {} outputs × {} entries)".format(*self.mean.shape)


class Noise(NamedTuple):
    """Each expert's noise precision Λ [τ], with density ∝ |Λ|^(shape − (joint+1)/2) e^−tr(rate Λ).

    That is a Wishart with 2 shape degrees of freedom and scale (2 rate)⁻¹, so ⟨Λ⟩ = shape rate⁻¹.
    With joint = 1 it is the paper's Gamma, and the one precision serves every target.
    """

    shape: Floats  # (experts,)
    rate: Floats  # (experts, joint, joint)


class Posterior(NamedTuple):
    """One fitted tree. A gate sends a row left with probability σ(vᵀx).

    The family says how many nodes make an expert, and whether it has `noise` and a `dispersion`.
    Each point mass adds a logistic node to every expert: the chance that a row lies on that mass,
    given that it lies on no earlier one. All these are stored expert after expert.

    A tree with a `blend` averages its experts' outputs instead of choosing among them. Its weights
    are correlated across the nodes, with covariance blendᵀ blend: the gates' first, in the order
    of `mean.ravel()`.

    The weights on the schema's shared entries are the same in every expert. Each expert holds their
    marginal with its own, and given the shared ones the experts are independent.
    """

    topology: Topology
    gates: Weights
    experts: Weights
    noise: Noise | None
    dispersion: Floats | None = None  # (experts,): a value on the family's grid
    masses: Weights | None = None  # they see the experts' entries of x
    blend: Floats | None = None  # (any rank, all the weights)
    intercepts: Floats | None = None  # (2,): the shape and rate of random intercepts' precision

    def __repr__(self) -> str:
        return f"Posterior({self.topology}{'' if self.blend is None else ', blended'})"


class Levels(NamedTuple):
    """What each training group's random intercept adds to an expert's outputs, if it is its own."""

    means: Floats  # (groups, the experts' nodes, outputs)
    variances: Floats  # (groups, the experts' nodes); below 0 if the level's doubt offsets theirs
    information: float  # about the logarithm of the intercepts' precision


class Tree(NamedTuple):
    """A member of a model."""

    posterior: Posterior
    weight: float
    bound: float
    shares: Floats  # (experts,): the fraction of the training rows that each expert owns
    memberships: Floats | None = None  # (training groups, experts), if rows are grouped
    joint: Joint | None = None  # for intervals; predictions never use it
    levels: Levels | None = None

    def __repr__(self) -> str:
        return f"Tree({self.posterior.topology}, weight={self.weight:.3g}, bound={self.bound:.1f})"


@dataclass(frozen=True)
class Model:
    """What a model file holds: trees whose weights sum to 1, and how they were fitted."""

    schema: Schema
    trees: tuple[Tree, ...]
    rows: int
    method: str  # "tight" or "paper"
    sharing: str  # "node", "pooled" or "input"
    prior: tuple[float, float]  # (a, b) for the experts' weights, and for any role not given below
    family: str = ""  # a key of `FAMILIES`; if not given, the paper's for the task
    point_masses: tuple[float, ...] = ()  # ascending, in the data's units
    gate_prior: tuple[float, float] | None = None
    noise_prior: tuple[float, float] | None = None

    @property
    def priors(self) -> Priors:
        roles = self.prior, self.gate_prior, self.noise_prior
        return Priors(*(Gamma(*(pair or self.prior)) for pair in roles))

    def __post_init__(self) -> None:
        if not self.family:
            vars(self)["family"] = "nested" if self.schema.classes else "gaussian"

    def __repr__(self) -> str:
        experts = sum(tree.posterior.topology.experts for tree in self.trees)
        sizes = f"trees={len(self.trees)}, experts={experts}, inputs={len(self.schema.inputs)}"
        return f"Model(family={self.family!r}, {sizes}, rows={self.rows})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled a model's fields, and had one family for each task."""
        vars(self).update(state)
        self.__post_init__()
