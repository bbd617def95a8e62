"""What a ranking suggests doing next."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from hme_cli.config.settings import SearchSettings, Settings
from hme_cli.limits import MAX_EXPERTS
from hme_cli.model.enumeration import count_topologies
from hme_cli.search.exhaustive import depth_limit
from hme_cli.search.growth.chains import size_limits
from hme_cli.search.ranking import RankingRow
from hme_cli.search.selection import Selection

AFFORDABLE_TREES = 100


def advise(selection: Selection, settings: Settings, folder: Path) -> Iterator[str]:
    best, starts, search = selection.ranking[0], selection.starts, settings.search
    if failures := sum(start.status == "failed" for start in starts):
        yield f"{failures} of {len(starts)} starts failed numerically; see runs.csv."
    if not best.converged:
        more = 2 * max(start.iterations for start in starts)
        yield (
            "The chosen fit was still improving at its last iteration. To allow more, start over "
            f"with --force --set inference.max_iterations={more}."
        )
    if not search.topologies and (steps := _next_steps(best, search, folder)):
        yield "The best tree lies at the edge of the searched range, and a better may lie beyond:"
        again = f"  hme select --config {shlex.quote(str(folder / 'config.yaml'))}"
        yield from (f"{again} {flags}" for flags in steps)


def _next_steps(best: RankingRow, search: SearchSettings, folder: Path) -> list[str]:
    if best.experts == search.min_experts > 1:
        return ["--min-experts 1"]
    if search.strategy == "grow":
        _, most, depth = size_limits(search)
        flags = [f"--max-depth {depth + 2}"] if best.depth == depth else []
        if best.experts == most < MAX_EXPERTS and most < 2**depth:
            flags.append(f"--max-experts {min(2 * most, MAX_EXPERTS)}")
        return [" ".join(flags)] if flags else []

    deepest, largest, wider, unlimited = depth_limit(search), search.max_experts, [], []
    if best.depth == deepest:
        deepest = best.depth + 1
        wider.append(f"--max-depth {deepest}")
        unlimited += ["--set search.max_depth=null"] if search.max_depth is not None else []
    if best.experts == largest:
        largest = min(best.experts + 1, MAX_EXPERTS)
        wider.append(f"--max-experts {largest}")
    if not wider:
        return []
    unlimited += ["--set search.max_experts=null"] if largest else []
    out = f"--out {shlex.quote(f'{folder}-grown')}"
    growing = " ".join(["--strategy grow", *unlimited, out])
    affordable = count_topologies(deepest, search.min_experts, largest) <= AFFORDABLE_TREES
    return [" ".join(wider), growing] if affordable else [growing]
