"""What a ranking suggests doing next."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from hme_cli.config.settings import SearchSettings, Settings
from hme_cli.families import FAMILIES
from hme_cli.limits import MAX_EXPERTS, MAX_RESTARTS
from hme_cli.model.enumeration import count_topologies
from hme_cli.model.schema import Dataset
from hme_cli.prediction.rivals import MANY, rivalled_share
from hme_cli.report.ranking import describe_ranking
from hme_cli.search.plan import listed_trees
from hme_cli.search.ranking import RankingRow
from hme_cli.search.selection import Selection
from hme_cli.search.trees import depth_limit, size_limits

AFFORDABLE_TREES = 100


def advise(selection: Selection, settings: Settings, folder: Path) -> Iterator[str]:
    best, starts, search = selection.ranking[0], selection.starts, settings.search
    yield from selection.notes
    yield from describe_ranking(selection.ranking)
    if failures := sum(start.status == "failed" for start in starts):
        yield f"{failures} of {len(starts)} starts failed numerically; see runs.csv."
    again = f"  hme select --config {shlex.quote(str(folder / 'config.yaml'))}"
    if not selection.reproduced:
        yield "The chosen fit was found only once, and a better may exist. To search harder:"
        if search.strategy == "exhaustive":
            yield f"{again} --restarts {min(4 * search.restarts, MAX_RESTARTS)}"
        else:
            yield f"{again} --set search.chains={min(2 * search.chains, MAX_RESTARTS)}"
    if not best.converged and not best.estimate:
        more = 2 * max(start.iterations for start in starts)
        yield (
            "The chosen fit was still improving at its last iteration. To allow more, start over "
            f"with --force --set inference.max_iterations={more}."
        )
    if not search.topologies and (steps := _next_steps(selection, settings, folder)):
        yield "The best tree lies at the edge of the searched range, and a better may lie beyond:"
        yield from (f"{again} {flags}" for flags in steps)
        if best.experts > search.min_experts and _suits_blending(selection, settings):
            yield "The rows have one mode each, so a blended tree may predict better:"
            yield f"{again} --gating blend --out {shlex.quote(f'{folder}-blend')}" + (
                " --strategy exhaustive" if search.strategy != "exhaustive" else ""
            )


def _suits_blending(selection: Selection, settings: Settings) -> bool:
    model, schema = selection.model, selection.model.schema
    if settings.model.gating != "switch" or schema.groups or schema.shared_entries:
        return False
    if (noise := model.trees[0].posterior.noise) and noise.rate.shape[-1] > 1:
        return False
    if len(schema.gate_entries) == 1 or FAMILIES[model.family].discrete:
        return len(schema.gate_entries) > 1
    return rivalled_share(model, Dataset.of_inputs(selection.sample)) < MANY


def _next_steps(selection: Selection, settings: Settings, folder: Path) -> list[str]:
    best, search = selection.ranking[0], settings.search
    if best.experts == search.min_experts > 1:
        return ["--min-experts 1"]
    constant = settings.model.gating == "constant" or not selection.model.schema.inputs
    if search.strategy == "exhaustive" and (best.estimate or constant):  # only the size matters
        if best.experts < listed_trees(settings, constant)[-1].experts:
            return []
        deeper = " --set search.max_depth=null" if search.max_depth is not None else ""
        return [f"--max-experts {min(2 * best.experts, MAX_EXPERTS)}{deeper}"]
    return _larger_trees(best, search, folder)


def _larger_trees(best: RankingRow, search: SearchSettings, folder: Path) -> list[str]:
    if search.strategy != "exhaustive":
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
