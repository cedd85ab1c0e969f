"""The layout of a table: where its data begin, what its columns are called, and which one the user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, islice
from statistics import mode
from typing import NamedTuple

import numpy as np

from bumpless.common.errors import InputError
from bumpless.common.suggestions import closest
from bumpless.trends.delimited import HEAD_ROWS, VALUES, Kind, kind_of
from bumpless.trends.options import MAX_ROWS, Cells, Row, counted

_CHUNK_ROWS = 2000
_MOST_RAGGED_SHARE = 0.2
_MOST_LISTED = 30
_NAME_AND_UNIT = re.compile(r"(.*?)\s{0,3}[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|.{0,6}[%°/].{0,6}|deg ?\w|units?|-|m?s|secs?|seconds|min|h|m?bar[ag]?|[km]pa|psi\w?"
)


class Column(NamedTuple):
    place: int
    """Counted from 0."""
    name: str
    unit: str
    headings: tuple[str, ...]
    """All that stands above it, the row of names first."""
    kind: Kind


class Table:
    def __init__(self, rows: Iterator[Row], separator: str, notes: list[str]) -> None:
        self.separator, self._notes = separator, notes
        filled = (row for row in islice(rows, MAX_ROWS + HEAD_ROWS + 1) if _has_content(row))
        head = list(islice(filled, HEAD_ROWS))
        sample = [row.cells for row in head[len(head) // 2 :] if any(kind_of(cell) in VALUES for cell in row.cells)]
        if not sample:
            raise InputError("It holds no rows of numbers." if head else "It is empty.")
        self._least, self._most = mode(map(_width, sample)), mode(map(len, sample))
        kinds = [_usual_kind([row[place] for row in sample[-50:] if place < len(row)]) for place in range(self._most)]
        start = _first_data_row(head, kinds, self._least)
        headers = self._headers(head[:start], head[start])
        self._most = max([self._most, *map(_width, headers)])
        units = next((row for row in headers[1:] if _is_units(row)), [])
        self.columns = [
            _column(place, headers, units, kinds[place] if place < len(kinds) else Kind.EMPTY)
            for place in range(self._most)
        ]
        self.sample = [cell.strip() for row in head[start:] for cell in row.cells[:50]]
        self._body, self._beyond = chain(head[start:], filled), rows

    def find(self, choice: str) -> Column:
        """Return the column with a name, or failing that a number. The more exact match wins."""
        wanted = _folded(choice)
        for matches in (
            lambda each: choice.strip() in each.headings[:1],
            lambda each: wanted in map(_folded, (*each.headings[:1], *_with_unit(each))),
            lambda each: wanted == str(each.place + 1),
            lambda each: wanted == _folded(each.name),
            lambda each: wanted in map(_folded, each.headings),
            lambda each: wanted.lstrip(".") in re.split(r"[.:/\\_]", _folded(each.name))[-1:],
        ):
            found = [each for each in self.columns if wanted and matches(each)]  # type: ignore[no-untyped-call]
            if len(found) > 1:
                raise InputError(f"{choice!r} could be any of these, so give its number: {_listed(found)}.")
            if found:
                return found[0]
        if not any(each.headings for each in self.columns):
            raise InputError(f"It has no header, so give a number from 1 to {self._least} in place of {choice!r}.")
        guess = closest(choice, [each.name for each in self.columns])
        hint = f" Did you mean {guess!r}?" if guess else ""
        raise InputError(f"It has no column {choice!r}. Its columns are: {_listed(self.columns)}.{hint}")

    def read(self, columns: Collection[Column]) -> dict[Column, Cells]:
        """Read some columns to the end of the file. This can be done once."""
        import polars as pl

        parts: dict[Column, list[pl.Series]] = {column: [] for column in columns}
        lines, ragged, first_ragged = [], 0, None
        while chunk := list(islice(self._body, _CHUNK_ROWS)):
            whole = []
            for row in chunk:
                if self._least <= len(row.cells) <= self._most or self._least <= _width(row.cells) <= self._most:
                    whole.append(row)
                else:  # its cells may have slipped into other columns
                    ragged, first_ragged = ragged + 1, first_ragged or row
            lines.append(np.array([row.line for row in whole], dtype=np.int64))
            for column, part in parts.items():
                place = column.place
                part.append(
                    pl.Series([cells[place] if place < len(cells) else "" for _, cells in whole], dtype=pl.String)
                )
        numbers = np.concatenate(lines)
        if len(numbers) > MAX_ROWS or next(self._beyond, None):
            raise InputError(f"It has more than the limit of {MAX_ROWS:,} rows. Export a shorter time.")
        if first_ragged:
            example = f"line {first_ragged.line} has {len(first_ragged.cells)} in place of {self._least}"
            if ragged > max(5, _MOST_RAGGED_SHARE * len(numbers)):
                raise InputError(f"Its rows differ in their number of cells: {example}. {self._remedy()}")
            self._notes.append(f"Dropped {counted(ragged, 'row')} with the wrong number of cells: {example}.")
        return {column: Cells(pl.concat(part).str.strip_chars(), numbers) for column, part in parts.items()}

    def _headers(self, above: list[Row], first: Row) -> list[list[str]]:
        """Return the rows that head the columns, from the row of names on."""
        if self.separator == " ":  # "Date Time" heads what is read as one cell
            joins = " " in first.cells[0]
            above = [Row(line, cells[joins and len(cells) == self._least + 1 :]) for line, cells in above]
            above = [row for row in above if len(row.cells) == self._least]
        wide = [row for row in above if len(row.cells) >= self._least]
        named = [sum(kind_of(cell) is not Kind.EMPTY for cell in row.cells[1 : self._least]) for row in wide]
        if not any(named):
            if above and self.separator == "," and 1 < len(above[-1].cells) < self._least:
                names = f"Line {above[-1].line} has {len(above[-1].cells)} names"
                raise InputError(f"{names}, but line {first.line} has {self._least} cells. {self._remedy()}")
            if first.line > 1:
                self._notes.append(f"Found no names for the columns above the data, which begin on line {first.line}.")
            return []
        rows = wide[named.index(max(named)) :]
        if first.line > 2:
            self._notes.append(f"Took the names from line {rows[0].line}, and the data from line {first.line} on.")
        return [[cell.strip().removeprefix("#").strip() for cell in row.cells] for row in rows]

    def _remedy(self) -> str:
        if self.separator == ",":
            return "If commas are both separators and decimal marks, export it again with semicolons or tabs."
        return "Export it again as CSV, with one cell for each column."


def _has_content(row: Row) -> bool:
    return any(map(str.strip, row.cells))


def _width(cells: list[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def _usual_kind(cells: list[str]) -> Kind:
    """A column of values may hold more "Bad" than values."""
    counts = Counter(map(kind_of, cells))
    return max(VALUES, key=counts.__getitem__) if any(counts[kind] for kind in VALUES) else Kind.TEXT


def _first_data_row(head: list[Row], kinds: list[Kind], width: int) -> int:
    valued = [place for place, kind in enumerate(kinds[:width]) if kind in VALUES]

    def likeness(cells: list[str]) -> list[bool]:
        return [len(cells) >= width and kind_of(cells[place]) is kinds[place] for place in valued]

    for index, row in enumerate(head):
        like, following = likeness(row.cells), likeness(head[min(index + 1, len(head) - 1)].cells)
        # A title may begin with a date, and the first row of data may be all "Bad".
        if like and like[0] and (all(like) or following[0]):
            return index
    raise InputError("It holds no table of numbers.")


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled) or cells[0].lower().startswith("unit")


def _column(place: int, headers: list[list[str]], units: list[str], kind: Kind) -> Column:
    headings = tuple(row[place] if place < len(row) else "" for row in headers)
    name, unit = (headings[0] if headings else ""), (units[place].strip("()[]") if place < len(units) else "")
    if parts := _NAME_AND_UNIT.fullmatch(name):
        name, unit = parts[1], parts[2]
    return Column(place, name or f"column {place + 1}", unit, headings, kind)


def _with_unit(column: Column) -> tuple[str, ...]:
    return (f"{column.name} ({column.unit})", f"{column.name} [{column.unit}]") if column.unit else ()


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("'\u200b")


def _listed(columns: list[Column]) -> str:
    names = [f"{each.place + 1} {(each.headings or ('',))[0][:60]!r}" for each in columns[:_MOST_LISTED]]
    return ", ".join(names) + (", ..." if len(columns) > _MOST_LISTED else "")
