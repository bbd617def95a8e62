"""ℓ = Σ ⟨ln σ(±u)⟩ over the nodes on the path to the row's class. The outcomes are those sides."""

from hme_cli.inference.compiled.blocks import fill
from hme_cli.inference.compiled.kernel import Kernel, Visit
from hme_cli.inference.compiled.sigmoid import observe


def nested(visit: Visit) -> None:
    fill(visit.score, 0.0)
    for k in range(len(visit.mean)):
        activation = visit.mean[k], visit.variance[k]
        derivatives = visit.slope[k], visit.curvature[k]
        observe(visit.rule, visit.outcomes[k], activation, visit.scratch, visit.score, derivatives)


KERNEL = Kernel(nested)
