"""The Gamma priors on the precisions: of the experts' weights, the gates' weights and the noise."""

from typing import NamedTuple

from hme_cli.config.settings import PAPER_PRIOR


class Gamma(NamedTuple):
    a: float  # shape
    b: float  # rate


class Priors(NamedTuple):
    """Point masses are logistic nodes, and have the gates' prior."""

    experts: Gamma
    gates: Gamma
    noise: Gamma

    @staticmethod
    def alike(a: float, b: float) -> "Priors":
        return Priors(*3 * [Gamma(float(a), float(b))])

    @property
    def name(self) -> str:
        if len(set(self)) > 1:
            return "weak"
        return "paper" if self.noise == PAPER else "custom"


PAPER = Gamma(*PAPER_PRIOR)


def weak_priors(sharing: str, expert_entries: int) -> Priors:
    """The data are standardised, so each kind of precision has a natural size.

    An expert's weights together explain at most the target's variance, so the more there are, the
    smaller is each. The noise's rate is a floor on the noise, and stays tiny. A precision for each
    input is there to switch columns off, which takes the paper's long tail.
    """
    noise = Gamma(0.15, PAPER.b)
    if sharing == "input":
        return Priors(PAPER, PAPER, noise)
    return Priors(Gamma(0.5, 0.4 / expert_entries), Gamma(0.5, 0.1), noise)
