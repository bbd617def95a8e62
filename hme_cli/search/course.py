"""The course of the race for the family, the columns, the gating and the tree."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import groupby, islice
from operator import attrgetter

from hme_cli.inference.problem import Variant
from hme_cli.model.topology import Topology
from hme_cli.search.chains import Chains
from hme_cli.search.policy import FACTOR, HIT, MARGIN, contenders, rungs
from hme_cli.search.race import FIRST_RUNG, Heat, Race
from hme_cli.search.ranking import Entry, is_reproduced
from hme_cli.search.trees import Limits

EFFORT = 1.6e8  # a race's allowance, for each of `search.restarts`, in the unit of `inference.cost`
DEAR = 2.5e9  # work on trees that trail is spared beyond this, and a third of the allowance
USUAL_ITERATIONS = 200  # of a fit that converges
FEWEST_ROWS, ROWS_PER_EXPERT, WIDENING = 4096, 512, 16
PREMIUM = 0.1  # the share of the work that goes on scoring a sample's leader on all rows

by_tree, by_kind, by_origin = map(attrgetter, ("tree", "variant", "origin"))
by_family, by_size = attrgetter("variant.family"), attrgetter("tree.experts")


def samples(rows: int, limits: Limits, racing: bool) -> list[int]:
    """The numbers of rows that a table is searched on in turn."""
    first = max(FEWEST_ROWS, ROWS_PER_EXPERT * limits.most)
    return rungs(first, rows, WIDENING) if racing else [rows]


class Course:
    def __init__(self, race: Race, trees: Sequence[Topology], limits: Limits) -> None:
        """`trees` get random starts, and moves may make any other that the `limits` allow."""
        self.race, self.kinds, self.search = race, race.kinds, race.search
        self.trees, self.limits = trees, limits
        self._exhaustive = race.search.strategy == "exhaustive"
        self._dear = max(DEAR, EFFORT * race.search.restarts / FACTOR)
        self._started = Counter[Topology]()
        self._explored: list[Entry] = []
        self._chains, self._insured_at = Chains(race), -math.inf

    def run(self) -> Variant | None:
        """Returns the kind that wins, unless every start fails."""
        race = self.race
        race.rows, *later = samples(len(race.problem), self.limits, self.search.racing)
        if self.search.racing or self.kinds.several or not self._exhaustive:
            self._survey()
        if not self.search.racing and self._exhaustive:
            self._start_all()
        if not self._allowed(race.entries):
            return None
        self._refine(list(self.trees))
        for rows in later:
            best = self._allowed(race.entries)
            best = [*race.best_by(by_tree, best), *race.best_by(by_family, best)]
            field = contenders(dict.fromkeys(best), race.merit)
            race.rows, self._chains = rows, Chains(race)
            race.run([Heat([race.refitted(entry, entry.variant) for entry in field])])
            self._refine([])
        self._finish(kind := self._complete())
        return kind

    @property
    def leader(self) -> Entry:
        return self.race.best_by(by_kind, self._allowed(self.race.history, self.race.coverage))[0]

    def _allowed(self, entries: Sequence[Entry], coverage: float = 1) -> list[Entry]:
        allowed = set(filter(self.limits.allows, set(map(by_tree, entries))))
        return [entry for entry in entries if entry.tree in allowed and entry.coverage <= coverage]

    def _survey(self) -> None:
        """Try the trees from the smallest up, each under the kinds that are close so far."""
        race, kinds, trees = self.race, self.kinds.first, set(self.trees)
        if self.kinds.several:  # small trees tell them apart cheaply
            trees |= {Topology.balanced(n) for n in (1, 2, 4) if n < self.limits.fewest}
        count = min(FACTOR, self.search.restarts) if self._exhaustive else self.search.chains
        for _, group in groupby(sorted(trees), lambda tree: (tree.experts - 1).bit_length()):
            stage, earlier = dict.fromkeys(group, count), race.entries
            reach = max(earlier, key=race.merit).tree.experts + 1 if earlier else math.inf
            if min(stage).experts > reach and race.spent > self._dear:  # a glance is enough
                race.run(self._heats(dict.fromkeys(stage, 1), kinds[:1]))
                continue
            race.run(heat for kind in kinds for heat in self._heats(stage, [kind]))
            if self._exhaustive and earlier:
                self._move(self.limits._replace(most=max(stage).experts))
            if fits := [entry for entry in race.entries[len(earlier) :] if entry.tree in stage]:
                self._insure(best := max(fits, key=race.merit))
                kinds = self._close_kinds([*fits, *self._explore(best)])
                if not best.tree.gates:  # which favours any family that mimics a mixture
                    kinds = [kinds[0], *self.kinds.neighbours(kinds[0], gated=True)]

    def _close_kinds(self, entries: Iterable[Entry]) -> list[Variant]:
        """The best, and the next if it is close."""
        first, *rest = self.race.best_by(by_kind, entries)[:2]
        enough = self.race.merit(first) - MARGIN
        return [first.variant, *(e.variant for e in rest if self.race.merit(e) > enough)]

    def _heats(self, counts: Mapping[Topology, int], kinds: Sequence[Variant]) -> Iterable[Heat]:
        """Random starts, which must hope to match their tree's best and come near the leader."""
        race = self.race
        best = {e.tree: race.merit(e) for e in race.best_by(by_tree, self._allowed(race.entries))}
        lead = max(best.values(), default=-math.inf)
        for tree, count in counts.items():
            numbers = range(self._started[tree], self._started[tree] + (count if tree.gates else 1))
            self._started[tree] = numbers.stop
            starts = [race.at_random(kinds[n % len(kinds)], tree, n) for n in numbers]
            yield Heat(starts, max(best.get(tree, -math.inf) - HIT, lead - MARGIN))

    def _start_all(self) -> None:
        """The paper's protocol, under the kind that leads. Any stop is fair to every tree."""
        race, restarts = self.race, self.search.restarts
        kind = self.leader.variant if self._allowed(race.entries) else self.kinds.first[0]
        race.run(Heat([race.at_random(kind, t, n)]) for n in range(restarts) for t in self.trees)
        self._started.update(dict.fromkeys(self.trees, restarts))

    def _explore(self, entry: Entry) -> list[Entry]:
        """Fit a tree again as each neighbouring kind."""
        race, kinds = self.race, self.kinds
        self._explored.append(entry)
        record = max(map(race.merit, [entry, *self._allowed(race.entries)])) - MARGIN

        def refit(variants: list[Variant]) -> list[Entry]:
            entries = [race.refitted(entry, other) for other in variants if other != entry.variant]
            race.run([Heat(entries, record)])
            return entries

        found = refit(kinds.neighbours(entry.variant, entry.tree.gates > 0))
        whole = race.refitted(entry, kinds.whole(entry.variant))
        if kinds.wide and not whole.outcome.failed:
            found += refit(kinds.narrower(whole.variant, race.fit_of(whole)))
        for best in race.best_by(by_family, race.entries) if kinds.support.options[1:] else ():
            race.fit_of(best)
            kinds.review(best.variant, best.outcome.tree(1.0))
        return found

    def _refine(self, field: list[Topology]) -> None:
        """More starts of the trees that contend, and moves, until neither has more to offer.

        Beyond the allowance, or half as much again as the survey, only the leader gets starts.
        """
        race = self.race
        allowance = EFFORT * self.search.restarts if self._exhaustive else math.inf
        allowance /= 1 if race.coverage == 1 and field else FACTOR  # each sample has its share
        limit = max(allowance, 1.5 * race.spent) if field else race.spent + allowance
        while self._allowed(race.entries):
            leader, moved = self.leader, False
            self._insure(leader)
            step = FIRST_RUNG * FACTOR**2 * self.search.chains * race.work(leader)
            if race.spent + step <= limit:
                known = (e for e in self._explored if e.variant == leader.variant)
                if moved := not any(map(leader.agrees_with, known)):
                    self._explore(leader)
                moved |= self._move(self.limits)
            else:
                field = [tree for tree in field if tree == leader.tree]
            field, heats = self._contention(field)
            race.run(heats)
            if not heats and not moved:
                return

    def _contention(self, field: list[Topology]) -> tuple[list[Topology], list[Heat]]:
        """The trees that stay in, and their next starts, unless several have found their best."""
        race, allowed = self.race, self._allowed(self.race.entries)
        best = [entry for entry in race.best_by(by_tree, allowed) if entry.tree in field]
        best, due = contenders(best, race.merit), {}
        for top in best if self._exhaustive else ():
            finders = {e.origin for e in allowed if e.tree == top.tree and top.agrees_with(e)}
            had = self._started[top.tree]
            if top.tree.gates and len(finders) < FACTOR and had < self.search.restarts:
                due[top.tree] = min(FACTOR * had, self.search.restarts) - had
        return [entry.tree for entry in best], list(self._heats(due, self._close_kinds(allowed)))

    def _move(self, limits: Limits) -> bool:
        """A step of the best chains that are open. Returns whether there were any."""
        race, allowed = self.race, self._allowed(self.race.entries)
        if not allowed or limits.most == 1 or (self._exhaustive and not self.search.warm_starts):
            return False
        heads = race.best_by(by_origin, allowed)[: None if self._exhaustive else self.search.chains]
        in_doubt = self._exhaustive and not is_reproduced(heads[0], allowed) and len(heads) > 1
        chains = list(islice(self._chains.open(heads, in_doubt), self.search.chains))
        others = [chain.head for chain in chains if chain.head.variant != heads[0].variant]
        refits = [Heat([race.refitted(e, heads[0].variant)], race.merit(e)) for e in others]
        self._chains.step(chains, limits, refits)
        return bool(chains)

    def _insure(self, entry: Entry) -> None:
        """Now and then, score a sample's fit on all rows, so that a stop has a model to show."""
        race, rows = self.race, len(self.race.problem)
        if PREMIUM * (race.spent - self._insured_at) > FIRST_RUNG * race.work(entry, rows):
            race.score([race.refitted(entry, entry.variant, rows)])
            self._insured_at = race.spent

    def _complete(self) -> Variant:
        """Fit every tree as the leader's kind, and every family with its columns."""
        race, leader, allowed = self.race, self.leader, self._allowed(self.race.history)
        kind = leader.variant if leader.tree.gates else self.kinds.for_lone(leader.variant)
        refits = {race.refitted(best, kind): best for best in race.best_by(by_tree, allowed)}
        for best in race.best_by(by_family, allowed):
            if best.variant.family != kind.family:
                refits[race.refitted(best, self.kinds.as_family(kind, best.variant))] = best
        race.score(entry for entry, source in refits.items() if source.coverage < 1)
        race.run(Heat([entry], race.merit(leader) - MARGIN) for entry in refits)

        return kind

    def _finish(self, kind: Variant) -> None:
        """From here on the bound alone decides. Each size gets a fair fit, if that is cheap."""
        race = self.race

        def best_by(key: Callable[[Entry], Hashable]) -> list[Entry]:
            return race.best_by(key, (e for e in self._allowed(race.entries) if e.variant == kind))

        def cheap(entry: Entry) -> bool:
            # A size is reached twice: by a split and by a prune.
            cost = 2 * USUAL_ITERATIONS * entry.tree.gates * race.work(entry)
            return cost < self._dear if self._exhaustive else not cost

        sizes = {entry.tree.experts: entry for entry in best_by(by_size) if cheap(entry)}
        if self._exhaustive and self.search.warm_starts:
            race.run(
                Heat(
                    [race.moved(sizes[size + step], move, 0, self.limits)], race.merit(sizes[size])
                )
                for step, move in ((-1, "split"), (1, "prune"))
                for size in sizes
                if size > 1 and size + step in sizes
            )
        field, heats = best_by(by_tree), []
        sure, top = (
            list(filter(cheap, best_by(by_size))),
            max((e.outcome.bound for e in field), default=0),
        )
        for entry in field:
            gap = -math.inf if entry in sure else top - MARGIN - entry.outcome.bound
            heats.append(Heat([entry], race.merit(entry) + gap))
        race.run(heats)
        for entry in best_by(by_tree):
            race.fit_of(entry)
