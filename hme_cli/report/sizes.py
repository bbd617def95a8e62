"""The table of sizes, and whether its criteria agree."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from hme_cli.messages import counted
from hme_cli.search.sizes import SizeRow

SHOWN = 10
# Each column's heading and format.
COLUMNS = {
    "experts": ("experts", "d"),
    "bound": ("bound", ".2f"),
    "weight": ("weight", ".3f"),
    "evidence": ("evidence", ".2f"),
    "total_log_likelihood": ("log-likelihood", ".2f"),
    "parameters": ("parameters", "d"),
    "bic": ("BIC", ".1f"),
    "icl": ("ICL", ".1f"),
}
_CRITERIA = (("evidence", "the corrected evidence", -1), ("bic", "BIC", 1), ("icl", "ICL", 1))


def describe_sizes(sizes: Sequence[SizeRow]) -> Iterator[str]:
    """For a terminal: the best few sizes as a table, and any dissent."""
    if not sizes:
        return
    shown = sorted(sorted(sizes, key=lambda row: -row.bound)[:SHOWN])
    table = [headings(sizes), *map(cells, shown)]
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    more = f" (the best {SHOWN} of {len(sizes)} in sizes.csv)" if len(sizes) > SHOWN else ""
    yield f"The best tree of each size{more}:"
    for line in zip(
        *([c.rjust(max(map(len, each))) for c in each] for each in columns), strict=True
    ):
        yield "  ".join(line)
    yield from dissent(sizes)


def headings(sizes: Sequence[SizeRow]) -> list[str]:
    blended = sizes[0].parameters is None
    return ["estimate" if blended and name == "bound" else name for name, _ in COLUMNS.values()]


def cells(row: SizeRow) -> list[str]:
    values = ((getattr(row, name), form) for name, (_, form) in COLUMNS.items())
    return ["" if value is None else format(value, form) for value, form in values]


def dissent(sizes: Sequence[SizeRow]) -> Iterator[str]:
    """A sentence, if some criterion would choose another size than the bound does."""
    chosen, voters = max(sizes, key=lambda row: row.bound), defaultdict(list)
    for field, name, sign in _CRITERIA:
        if getattr(chosen, field) is not None:
            known = [row for row in sizes if getattr(row, field) is not None]
            voters[min((sign * getattr(row, field), row.experts) for row in known)[1]].append(name)
    voters.pop(chosen.experts, None)
    if others := [f"{' and '.join(names)} would choose {size}" for size, names in voters.items()]:
        yield f"The bound chooses {counted(chosen.experts, 'expert')}, but {', and '.join(others)}."
