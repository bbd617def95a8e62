"""Tells a table's rows of data from the titles, names and units above them."""

from collections import Counter
from collections.abc import Sequence

from hme_cli.tables.spelling import is_number, is_text
from hme_cli.tables.splitting import Record, is_comment


class Body:
    """What a row of data looks like, judged from the later half of the sample."""

    def __init__(self, records: Sequence[Record]) -> None:
        rows = [record.cells for record in records if not is_comment(record.cells)]
        rows = rows or [record.cells for record in records]
        later = rows[len(rows) // 2 :]
        overall, late = Counter(map(len, rows)), Counter(map(len, later))
        self.width = max(late, key=lambda width: (late[width], overall[width]))
        self.columns = list(zip(*(row for row in later if len(row) == self.width), strict=True))
        self.used = sum(map(any, self.columns))
        self.numeric = [
            position
            for position, cells in enumerate(self.columns)
            if sum(map(is_number, cells[-20:])) > sum(map(is_text, cells[-20:]))
        ]

    def fills(self, cells: Sequence[str]) -> bool:
        """Whether the row spans the table, as a title padded with delimiters does not."""
        filled = sum(map(bool, cells[1:])) + bool(cells[0] or self.used > 1)
        return len(cells) == self.width and filled > self.used / 2

    def resembles(self, cells: Sequence[str]) -> bool:
        if not any(map(is_text, cells)):
            return True
        if is_comment(cells) or not self.fills(cells):
            return False
        numbers = sum(is_number(cells[position]) for position in self.numeric)
        texts = sum(is_text(cells[position]) for position in self.numeric)
        return bool(self.numeric) and numbers >= texts

    def holds_units(self, cells: Sequence[str]) -> bool:
        """Whether the row has varied text, and no number, above the numeric columns."""
        if len(cells) != self.width or any(map(is_number, cells)):
            return False
        units = {cells[position] for position in self.numeric if is_text(cells[position])}
        return len(units) > 1 or any(unit[0] in "([$€£°%" for unit in units)
