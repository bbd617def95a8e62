"""What rows' targets say: which expert each row belongs to, and how surprising it is."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.families.components import log_sum
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.intercepts import sliced
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import Predictor


class Assignment(NamedTuple):
    """A row without its targets has the gates' weights for probabilities, and NaN for the rest."""

    experts: Integers  # (experts,): their numbers
    probabilities: Floats  # (rows, experts), given the targets
    log_density: Floats  # (rows,)
    cdf: Floats  # (rows, targets): the probability of at most the recorded value
    below: Floats  # and of less

    @property
    def entropy(self) -> Floats:
        """(rows,), in nats: 0 if the expert is certain."""
        logs = np.log(np.maximum(self.probabilities, 1e-300))
        return np.abs((self.probabilities * logs).sum(axis=1))

    def ranks(self, rng: np.random.Generator, censored: Floats | None = None) -> Floats:
        """Uniform if the model is right: `cdf`, but at random within a tie or a censored range."""
        low, high = rank_range(self.below, self.cdf, censored)
        return low + rng.random(low.shape) * (high - low)


class Judged(NamedTuple):
    """A chunk of labelled rows."""

    rows: slice
    prediction: Mixture  # from the inputs alone
    informed: Mixture  # and, in a new group, from the targets of its earlier rows
    log_density: Floats  # under `informed`, so that a new group's add up to its joint density
    log_likelihoods: Floats  # (rows, those components); 0 for a row that can say nothing


def assign(model: Model, data: Dataset) -> Assignment:
    """By Bayes' rule. A training group keeps its membership, and a new group's rows share one."""
    judge, parts = Judge(model, data), []
    for rows, _, informed, log_density, log_likelihoods in judge:
        shares = _normalised(informed.log_weights + log_likelihoods * ~judge.known[rows, None])
        t, missing = np.nan_to_num(data.t[rows]), np.isnan(data.t[rows])
        tails = (np.where(missing, np.nan, tail(t)) for tail in (informed.cdf, informed.below))
        parts.append((informed.by_expert(np.exp(shares)), log_density, *tails))
    probabilities, *rest = map(np.concatenate, zip(*parts, strict=True))
    if judge.new.any():
        probabilities[judge.new] = np.exp(judge.evidence)[judge.group[judge.new]]
    # A sliced model repeats the experts, and numbers them on.
    numbers = (informed.all_experts - 1) % sum(len(tree.shares) for tree in model.trees) + 1
    if len(experts := np.unique(numbers)) < len(numbers):
        probabilities = probabilities @ (numbers[:, None] == experts)
    return Assignment(experts, probabilities, *rest)


def log_densities(model: Model, data: Dataset) -> Floats:
    """(rows,): the log density or probability of each row's targets, for any family."""
    return np.concatenate([judged.log_density for judged in Judge(model, data)])


def impossible_rows(model: Model, data: Dataset) -> Flags:
    """(rows,): those whose targets lie neither on a point mass nor in the family's range."""
    family, t = FAMILIES[model.family], np.nan_to_num(data.t)
    experts = family.components(
        model.schema, family.typical(model.schema).repeated(len(t)), data.sizes
    )
    outside = np.isneginf(experts.log_density(t[:, None])[:, 0])
    if data.censored is not None:  # a range may begin at the end of the family's
        outside &= family.impossible(data._replace(t=t)).any(axis=1)
    return outside & ~np.isin(t[:, 0], model.point_masses) & ~np.isnan(data.t).any(axis=1)


def joined(datasets: list[Dataset]) -> Dataset:
    columns: list[Any] = [
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*datasets, strict=True)
    ]
    return Dataset(*columns)


def rank_range(below: Floats, cdf: Floats, censored: Floats | None) -> tuple[Floats, Floats]:
    """Where in its predictive distribution each true value lies."""
    sides = 0 if censored is None else censored[:, None]
    return np.where(sides < 0, 0, below), np.where(sides > 0, 1, cdf)


class Judge:
    """Goes once through labelled rows, in chunks, and gathers the evidence on each new group."""

    def __init__(self, model: Model, data: Dataset) -> None:
        self._data, self._predictor = data, Predictor(model, len(data.x))
        grouped = data.groups is not None and all(t.posterior.blend is None for t in model.trees)
        self.known: Flags = np.zeros(len(data.x), bool)
        self.new, self.group = self.known.copy(), np.zeros(len(data.x), int)
        if grouped and data.groups is not None:
            self.known = data.groups < len(model.schema.group_labels)
            self.known &= all(tree.memberships is not None for tree in model.trees)
            self.new = ~self.known
            self.group[self.new] = np.unique(data.groups[self.new], return_inverse=True)[1]
        finer = sliced(model) if self.new.any() else model
        self._finer = self._predictor if finer is model else Predictor(finer, len(data.x))
        # (new groups, components): their log memberships, given their rows so far.
        self.evidence = self._routes(data.take(self.new)) if self.new.any() else np.empty((0, 0))

    def __iter__(self) -> Iterator[Judged]:
        for rows, prediction in self._finer.chunks(self._data):
            data = self._data.take(rows)
            missing = np.isnan(data.t).any(axis=1)
            terms = prediction.log_likelihoods(np.nan_to_num(data.t), data.censored, data.upper)
            impossible = np.isneginf(terms).all(axis=1)
            terms[missing | impossible] = 0
            informed, log_density = prediction, log_sum(prediction.log_weights + terms)
            if (new := self.new[rows]).any():
                log_weights, weights = prediction.log_weights.copy(), data.weights[new, None]
                evidence = weights * np.maximum(terms[new], -1e6)
                log_weights[new] = self._advance(self.group[rows][new], evidence)
                log_density[new] = log_sum(log_weights[new] + evidence) / weights[:, 0]
                informed = replace(prediction, log_weights=log_weights)
            log_density[impossible], log_density[missing] = -np.inf, np.nan
            plain = prediction if self._finer is self._predictor else self._predictor(data)
            yield Judged(rows, plain, informed, log_density, terms)

    def _routes(self, data: Dataset) -> Floats:
        """As in the fit, the gates see a group's mean inputs."""
        group = self.group[self.new]
        sums = np.column_stack([np.bincount(group, data.weights * column) for column in data.x.T])
        chunks = self._finer.chunks(Dataset.of_inputs(sums / sums[:, :1]))
        return np.concatenate([prediction.log_weights for _, prediction in chunks])

    def _advance(self, groups: Integers, evidence: Floats) -> Floats:
        """Add these rows' evidence to their groups', and give the memberships before each row."""
        order = np.argsort(groups, kind="stable")
        present, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        sums = np.vstack([np.zeros(evidence.shape[1]), evidence[order].cumsum(axis=0)])
        before = self.evidence[groups]
        before[order] += sums[:-1] - np.repeat(sums[starts], sizes, axis=0)
        gained = sums[starts + sizes] - sums[starts]
        self.evidence[present] = _normalised(self.evidence[present] + gained)
        return _normalised(before)


def _normalised(log_shares: Floats) -> Floats:
    return log_shares - log_sum(log_shares)[:, None]
