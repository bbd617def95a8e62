"""Finds the delimiter that splits a text's first lines best."""

import re
from collections import Counter
from collections.abc import Sequence

from hme_cli.tables.names import folded
from hme_cli.tables.spelling import is_number
from hme_cli.tables.splitting import FORMS, ONE_COLUMN, SPACES, is_comment, sample_records

_SCORED_FIELDS = 2000
# Rows of one width score 1, as do cells that are all numbers; all the wanted names score 0.5.
_DELIBERATE_SCORE = 0.45
_CLOSE_SCORE = 0.05


def likely_delimiters(lines: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """The delimiter that gives rows of one width, the most numbers, and the wanted names.

    After it comes any that does about as well by splitting the rows differently.
    """
    text = "".join(lines)
    present = [delimiter for delimiter in FORMS if delimiter in text or delimiter == ONE_COLUMN]
    if "\t" in text and SPACES not in present:
        present.insert(-1, SPACES)
    names = {folded(name) for name in wanted if not is_number(name)}
    scores = {delimiter: _score(lines, delimiter, names) for delimiter in present}
    best = max(present, key=scores.__getitem__)
    close = (delimiter for delimiter in present if scores[delimiter] > scores[best] - _CLOSE_SCORE)
    return [best, *(other for other in close if _filled(lines, other) != _filled(lines, best))]


def _filled(lines: Sequence[str], delimiter: str) -> list[str]:
    return [cell for row in sample_records(lines[-5:], delimiter, 1) for cell in row.cells if cell]


def _score(lines: Sequence[str], delimiter: str, names: set[str]) -> float:
    filled = [record.cells for record in sample_records(lines, delimiter, 1) if any(record.cells)]
    rows = [cells for cells in filled if not is_comment(cells)] or filled
    if not rows:
        return 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if delimiter == ONE_COLUMN:
        regular = sum(is_number(row[0]) or not re.search("[\t;|,]", row[0]) for row in rows)
    else:
        regular = max(widths.values(), default=0)
    scored = rows[-max(2, _SCORED_FIELDS // len(rows[-1])) :]
    cells = [cell for row in scored for cell in row if cell]
    numbers = sum(map(is_number, cells)) / len(cells)
    worded = (row for row in filled if not is_number(row[-1]))
    named = max((len(names.intersection(map(folded, row))) for row in worded), default=0)
    score = regular / len(rows) + numbers + named / max(len(names), 1) / 2
    # These marks, unlike commas and spaces, are seldom in every row by chance.
    if delimiter in "\t;|" and numbers and not any(map(_looks_unsplit, cells)):
        score += _DELIBERATE_SCORE * (len(widths) == 1 and regular > len(rows) / 2)
    return score if regular else 0


def _looks_unsplit(cell: str) -> bool:
    return not is_number(cell) and (cell[-1] in ",;" or sum(map(is_number, cell.split())) > 1)
