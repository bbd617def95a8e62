"""A blend's outputs as a function of its weights, and their derivatives.

Channel k is  f_k(x) = u_kᵀx + Σ_j π_j(x) d_jkᵀx:  a part that all the experts share, and each one's
own departure from it. Gates and departures may see only a few entries of x, which is what keeps a
wide table cheap. In the channel for the noise, u and d see the constant alone.

The weights are one vector: the gates', then for each channel the departures and the shared part.
Other arrays have the rows on their last axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hme_cli.inference.blend.grove import Grove
from hme_cli.inference.blend.likelihood import Terms
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.topology import Topology
from hme_cli.prediction.blends import gate_derivatives, gate_shares

NEGLIGIBLE = 1e-12  # a derivative; products of smaller ones are subnormal, which is slow
CHUNK_CELLS = 2**19  # the numbers in one array of derivatives


class Entries(NamedTuple):
    """The entries of x that each kind of weight sees. The constant comes first."""

    gates: Integers
    own: Integers  # empty for a lone expert
    shared: Integers


class Activity(NamedTuple):
    """The state of the tree on each row."""

    reach: Floats  # (experts, rows): π
    by_gate: Floats  # (channels, gates, rows): ∂f/∂(a gate's log-odds)
    outputs: Floats  # (channels, rows): f


class Point(NamedTuple):
    """Some weights, and what follows from them."""

    weights: Floats
    activity: Activity
    terms: Terms
    value: float  # the log of the likelihood times the prior, less constants


class Network:
    def __init__(
        self,
        topology: Topology | Grove,
        x: Floats,
        entries: Entries,
        linear: int,
        anchors: Floats | None = None,
        *,
        noisy: bool,
    ) -> None:
        """`x` is (entries, rows), in the precision to work in. The `linear` channels see it.

        A gate's weights are its departures from its row of `anchors`, which is (gates, entries).
        """
        grove = topology if isinstance(topology, Grove) else Grove(topology)
        anchors = np.zeros((grove.gates, len(x))) if anchors is None else anchors
        self.grove, self.topology, self.x, self.entries = grove, grove.whole, x, entries
        self.linear, self.noisy = linear, noisy
        self.gate_x = x[entries.gates]
        self.anchors, self._offsets = anchors, anchors.astype(x.dtype) @ x
        seen = [(entries.own, entries.shared)] * linear
        seen += [(entries.own[:1], entries.shared[:1])] * noisy
        own_x, shared_x = x[entries.own], x[entries.shared]
        self.channel_x = [(own_x[: len(own)], shared_x[: len(shared)]) for own, shared in seen]

        # Each weight's node: the gates, then for each channel its experts and its shared part.
        seen_by_node = [entries.gates] * grove.gates
        for own, shared in seen:
            seen_by_node += [own] * grove.experts + [shared]
        self.nodes = len(seen_by_node)
        self.node = np.repeat(np.arange(self.nodes), [len(each) for each in seen_by_node])
        self.entry = np.concatenate(seen_by_node)
        firsts = grove.gates + (grove.experts + 1) * np.arange(len(seen) + 1)
        edges = np.searchsorted(self.node, firsts).tolist()
        self.gate_part = slice(0, edges[0])
        self.parts = [slice(*pair) for pair in pairwise(edges)]

    def __len__(self) -> int:
        return len(self.node)

    def seeing(self, entries: Entries) -> Network:
        return Network(self.grove, self.x, entries, self.linear, self.anchors, noisy=self.noisy)

    def spread_out(self, weights: Floats) -> Floats:
        """From (..., weights) to (..., nodes, entries of x), with zeros for what is not seen."""
        table = np.zeros((*weights.shape[:-1], self.nodes, len(self.x)))
        table[..., self.node, self.entry] = weights
        return table

    def run(self, weights: Floats) -> Activity:
        grove, weights = self.grove, weights.astype(self.x.dtype)
        tree, rows = grove.tree, self.x.shape[1]
        gates = weights[self.gate_part].reshape(grove.gates, len(self.gate_x))
        # All the trees are run at once, as one tree on so many times the rows.
        log_odds = gates @ self.gate_x + self._offsets
        left, reach = gate_shares(tree, log_odds.reshape(-1, grove.trees * rows))
        reach = reach.reshape(-1, rows)
        by_gate = np.empty((len(self.parts), grove.gates, rows), self.x.dtype)
        outputs = np.empty((len(self.parts), rows), self.x.dtype)
        for k, (part, (own_x, shared_x)) in enumerate(zip(self.parts, self.channel_x, strict=True)):
            own, shared = weights[part][: -len(shared_x)], weights[part][-len(shared_x) :]
            own = own.reshape(grove.experts, len(own_x))
            departures = reach * (own if len(own_x) == 1 else own @ own_x)
            outputs[k] = departures.sum(0) + shared @ shared_x
            departures = departures.reshape(tree.experts, -1)
            by_gate[k] = gate_derivatives(tree, left, departures).reshape(-1, rows)
        return Activity(reach, by_gate, outputs)

    def gradient(self, activity: Activity, slopes: Floats) -> Floats:
        """Jᵀ slopes, where J holds the derivatives of the outputs by the weights."""
        slopes = slopes.astype(self.x.dtype)
        parts = [np.einsum("kgn,kn->gn", activity.by_gate, slopes) @ self.gate_x.T]
        for slope, (own_x, shared_x) in zip(slopes, self.channel_x, strict=True):
            parts += [activity.reach @ (slope * own_x).T, shared_x @ slope]
        return np.concatenate([part.ravel() for part in parts], dtype=float)

    def curvature(
        self, activity: Activity, curvatures: Floats, rows: Integers, *, coupled: bool
    ) -> Floats:
        """Jᵀ H J over some rows. H is diag(h), less hhᵀ / Σh if the channels are `coupled`."""
        gates, total = self.gate_part, np.zeros((len(self), len(self)), self.x.dtype)
        for chunk in self._chunks(rows):
            by_gate, heights = activity.by_gate[..., chunk], curvatures[:, chunk]
            roots, rank_one = np.sqrt(heights).astype(self.x.dtype), []
            if coupled:  # with the gates' derivatives centred, only the experts' feel the hhᵀ
                shares = (heights / heights.sum(0)).astype(self.x.dtype)
                by_gate = by_gate - np.einsum("kgn,kn->gn", by_gate, shares)
            for k, part in enumerate(self.parts):
                scaled = self._jacobian(k, by_gate[k], activity.reach[:, chunk], roots[k], chunk)
                block, edge = scaled @ scaled.T, gates.stop
                total[gates, gates] += block[:edge, :edge]
                total[part, gates] += block[edge:, :edge]
                total[part, part] += block[edge:, edge:]
                if coupled:
                    rank_one.append(scaled[edge:] * np.sqrt(shares[k]))
            if coupled:
                stacked = np.vstack(rank_one)
                total[gates.stop :, gates.stop :] -= stacked @ stacked.T
        total[gates, gates.stop :] = total[gates.stop :, gates].T
        return total.astype(float)

    def variances(self, activity: Activity, root: Floats, channel: int, rows: Integers) -> Floats:
        """Of one output on some rows, if the weights have covariance rootᵀ root."""
        root = np.hstack(
            [root[:, self.gate_part], root[:, self.parts[channel]]], dtype=self.x.dtype
        )
        found = []
        for chunk in self._chunks(rows):
            by_gate, reach = activity.by_gate[channel][:, chunk], activity.reach[:, chunk]
            ones = np.ones(reach.shape[1], self.x.dtype)
            found.append(
                ((root @ self._jacobian(channel, by_gate, reach, ones, chunk)) ** 2).sum(0)
            )
        return np.concatenate(found)

    def _chunks(self, rows: Integers) -> Iterator[Integers | slice]:
        """`rows` are ascending. If they are all there are, nothing need be copied."""
        step = max(256, CHUNK_CELLS // self.parts[0].stop)
        for first in range(0, len(rows), step):
            chunk = slice(first, first + step)
            yield chunk if len(rows) == self.x.shape[1] else rows[chunk]

    def _jacobian(
        self, channel: int, by_gate: Floats, reach: Floats, scale: Floats, rows: Integers | slice
    ) -> Floats:
        """(the gates' weights and the channel's, rows): an output's derivatives, times `scale`."""
        own_x, shared_x = self.channel_x[channel]
        blocks = (by_gate, self.gate_x), (reach, own_x), (np.ones_like(reach[:1]), shared_x)
        found, first = (
            np.empty((sum(len(n) * len(x) for n, x in blocks), len(scale)), scale.dtype),
            0,
        )
        for by_node, x in blocks:
            last = first + len(by_node) * len(x)
            block = found[first:last].reshape(len(by_node), len(x), len(scale))
            scaled = by_node * scale
            scaled *= np.abs(scaled) > NEGLIGIBLE
            np.multiply(scaled[:, None], np.ascontiguousarray(x[:, rows]), out=block)
            first = last
        return found
