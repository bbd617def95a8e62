"""The kinds of expert. Each is a file here; some have a kernel in `inference/compiled/kernels`."""

from hme_cli.families.betabinomial import BetaBinomial
from hme_cli.families.binomial import Binomial
from hme_cli.families.family import Family
from hme_cli.families.gaussian import Gaussian
from hme_cli.families.logitnormal import LogitNormal
from hme_cli.families.lognormal import LogNormal
from hme_cli.families.negbin import NegativeBinomial
from hme_cli.families.nested import Nested
from hme_cli.families.ordinal import Ordinal
from hme_cli.families.poisson import Poisson
from hme_cli.families.softmax import Softmax
from hme_cli.families.student import Student

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Student(),
        LogNormal(),
        LogitNormal(),
        Poisson(),
        NegativeBinomial(),
        Binomial(),
        BetaBinomial(),
        Ordinal(),
        Softmax(),
        Nested(),
    )
}
