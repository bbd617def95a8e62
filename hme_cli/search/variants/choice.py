"""Choosing a variant step by step, and saying what was chosen."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from hme_cli.config.settings import Settings
from hme_cli.inference.problem import Problem, Variant
from hme_cli.messages import counted, listing
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Schema
from hme_cli.search.variants.columns import is_wide, needed_columns
from hme_cli.search.variants.family import REAL_LEAK, FamilyRow, choose_family
from hme_cli.search.variants.logarithms import confirm_logs, with_promising_logs
from hme_cli.search.variants.support import Support
from hme_cli.search.variants.trials import Trials


class Choice(NamedTuple):
    variant: Variant
    families: list[FamilyRow]  # empty if there was only one to choose from
    reason: str  # for the family


def choose_variant(settings: Settings, trials: Trials, support: Support) -> Choice:
    """Only the family rests on the other families, so that to name it gives the same model."""
    problem, watcher = trials.problem, trials.runner.watcher
    with threadpool_limits(1):  # the products here are small, and the workers need the cores
        options = [with_promising_logs(problem, option) for option in support.options]
        variant, families, reason = options[0], list[FamilyRow](), "it alone suits the target"
        watcher.stage("Choosing the family" if len(options) > 1 else "Choosing inputs", None)
        if len(options) > 1:
            (variant, reason, _), families = choose_family(trials, options, support)
            watcher.stage("Choosing inputs", None)
        variant = confirm_logs(trials, variant)
        if (
            is_wide(problem.table_schema) and settings.model.gating != "blend"
        ):  # a blend prunes its own
            variant = needed_columns(trials, variant)
    return Choice(variant, families, reason)


def describe_choice(problem: Problem, schema: Schema, choice: Choice) -> Iterator[str]:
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
    elif choice.families or masses:
        repeat = f"--family {family.name}"
        if masses:
            repeat += f" --set {shlex.quote('model.point_masses=' + ','.join(values))}"
        plain = problem.data.sizes is not None or (family.name == "gaussian" and not masses)
        undo = "" if plain else ", and --family gaussian undoes it"
        yield f"Family: {family.title}{piles}, as {choice.reason}. {repeat} repeats this{undo}."

    changes = []
    if terms := list(schema.transformed.values()):
        changes.append(f"Using {listing(terms)} in place of the raw values.")
    if unused := schema.set_aside:
        changes.append(f"Set aside {counted(len(unused), 'column')} of no use: {listing(unused)}.")
    gates, experts = len(schema.gate_entries) - 1, len(schema.expert_entries) - 1
    read = problem.table_schema
    if gates and (gates < len(read.gate_entries) - 1 or experts < len(read.expert_entries) - 1):
        changes.append(f"Gates see {counted(gates, 'input')}, and experts {experts:,}.")
    if changes:
        yield " ".join([*changes, "--no-adapt uses the inputs as given."])


def warn_of_leak(problem: Problem, support: Support, model: Model) -> Iterator[str]:
    share, where = support.leak(problem, model)
    if share >= (REAL_LEAK / 5 if support.touched else REAL_LEAK):
        remedy = "try --family auto" if problem.model.family != "auto" else "choose a --family"
        yield (
            f"The {problem.family.title} experts put {share:.0%} of their probability on {where}, "
            f"where no training value lies. If such values are impossible, {remedy}."
        )
