"""Saying which kind of model was chosen, and why."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.inference.problem import Problem, Variant
from hme_cli.messages import counted, listing
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Schema
from hme_cli.search.ranking import Entry
from hme_cli.search.variants.kinds import Kinds
from hme_cli.search.variants.support import LEAK, LEAK_IF_TOUCHED, Support
from hme_cli.tables.features.several import separately


class FamilyRow(NamedTuple):
    """A row of families.csv."""

    family: str
    bound: float
    delta: float


def compare_families(kind: Variant, entries: Iterable[Entry]) -> list[FamilyRow]:
    """Each one's best bound with the columns of that kind, the best first."""
    bounds: dict[str, float] = {}
    for entry in sorted(entries, key=lambda entry: -entry.outcome.bound):
        if Kinds.as_family(entry.variant, kind) == kind and not entry.outcome.failed:
            bounds.setdefault(entry.variant.family, entry.outcome.bound)
    return [FamilyRow(name, bound, bound - max(bounds.values())) for name, bound in bounds.items()]


def _reason(family: str, families: Sequence[FamilyRow], kinds: Kinds) -> str:
    own = next((row for row in families if row.family == family), None)
    rival = next((row for row in families if row.family != family), None)
    if own is None or rival is None:
        return "it alone suits the target"
    title, lead = FAMILIES[rival.family].title, own.bound - rival.bound
    if lead >= 0:
        return f"it leads the {title} by {lead:,.1f} nats"
    if rival.family not in kinds.leaks:
        return f"the {title} leads it by only {-lead:,.1f} nats"
    share, where = kinds.leaks[rival.family]
    amount = f"{share:.1%}" if share >= LEAK_IF_TOUCHED else "some"
    return f"the {title} puts {amount} of its probability on {where}"


def _flags(family: str, masses: Sequence[float]) -> str:
    values = ",".join(f"{mass:.12g}" for mass in masses)
    return f"--family {family}" + f" --set model.point_masses={values}" * bool(masses)


def describe_choice(
    problem: Problem, schema: Schema, families: Sequence[FamilyRow], kinds: Kinds
) -> Iterator[str]:
    """`problem` is of the chosen variant, and `schema` that of the chosen model."""
    family, masses = problem.family, problem.variant.point_masses
    values = [f"{mass:.12g}" for mass in masses]
    noun = "point masses" if len(values) > 1 else "a point mass"
    piles = f" with {noun} at {' and '.join(values)}" if values else ""
    if problem.model.family != "auto":
        if masses and problem.model.given_point_masses() is None:
            yield f"Family: {family.title}{piles}, which it could not otherwise give."
    elif family.name == "softmax":
        yield "Family: softmax, as for any three or more classes. --family nested is the other."
    elif family.name == "binomial" and problem.data.sizes is None:
        yield "Family: binomial, with one trial a row, as for any target of 0 and 1."
    elif families[1:] or masses:
        repeat = _flags(family.name, masses)
        plain = problem.data.sizes is not None or (family.name == "gaussian" and not masses)
        undo = "" if plain else ", and --family gaussian undoes it"
        yield (
            f"Family: {family.title}{piles}, as {_reason(family.name, families, kinds)}. "
            f"With --force or another --out, {repeat} repeats this{undo}."
        )

    if problem.variant.full_noise and problem.model.noise == "auto":
        yield (
            "Each target has its own noise, and the noises may be correlated. "
            "--set model.noise=isotropic gives them all one."
        )
    if problem.variant.random_intercepts and problem.model.random_intercepts == "auto":
        yield (
            f"Each group in {schema.groups} has a random intercept. "
            "--set model.random_intercepts=false leaves them out."
        )

    changes = []
    if terms := list(schema.transformed.values()):
        changes.append(f"Using {listing(terms)} in place of the raw values.")
    if schema.cycles:
        changes.append(f"Added {listing(schema.cycles)}.")
    if unused := schema.set_aside:
        changes.append(f"Set aside {counted(len(unused), 'column')} of no use: {listing(unused)}.")
    gates, experts = len(schema.gate_entries) - 1, len(schema.expert_entries) - 1
    read = problem.table_schema
    if not gates and len(read.gate_entries) > 1 and problem.variant.gate_entries == (0,):
        if problem.model.gating == "switch":
            changes.append("The experts' shares do not depend on the inputs.")
    elif gates and (gates < len(read.gate_entries) - 1 or experts < len(read.expert_entries) - 1):
        changes.append(f"Gates see {counted(gates, 'input')}, and experts {experts:,}.")
    if changes:
        yield " ".join([*changes, "--no-adapt uses the inputs as given."])


def warn_of_leak(problem: Problem, support: Support, model: Model) -> Iterator[str]:
    share, where = support.leak(problem, model)
    if share >= (LEAK / 5 if support.touched else LEAK):
        yield (
            f"The {problem.family.title} experts put {share:.0%} of their probability on {where}, "
            f"where no training value lies.{_against_leak(problem, support)}"
        )


def _against_leak(problem: Problem, support: Support) -> str:
    """Advice that the table allows, if there is any."""
    opening, schema = " If such values are impossible,", problem.table_schema
    if problem.model.family != "auto":
        return f"{opening} try --family auto."
    bounded = "logitnormal" if np.isfinite(support.high).all() else "lognormal"
    for option in support.options:
        if option.family in (bounded, "negbin") and option.family != problem.family.name:
            return f"{opening} use {_flags(option.family, option.point_masses)}."
    if len(schema.targets) > 1:
        return f" {separately([target.column for target in schema.targets])}."
    if schema.censoring and bounded == "logitnormal":
        return ""
    limits = [limit for limit in (*support.low, *support.high) if limit in problem.data.t]
    return f"{opening} use {_flags(bounded, limits)}."
