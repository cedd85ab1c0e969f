"""From lines to cells: which separator a file uses, and what a cell looks like."""

import csv
import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import chain, islice

from bumpless.common.errors import InputError
from bumpless.trends.options import Row

HEAD_ROWS = 400
"""How many rows are looked at to learn a file's layout."""

_SEPARATORS = ("\t", ";", "|", ",", " ")
_DATE = r"(?:\d{1,4}[-/.](?:\d\d?|[^\W\d]{3,9})[-/.]\d{1,4})"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,:]\d+)?"
_WORDED_DATE = (
    r"(?:\d\d?\w{0,2}\.? [^\W\d]{3,9}\.?,? \d{4}|[^\W\d]{3,9}\.? \d\d?\w{0,2},? \d{4}|\d{4}\w ?\d\d?\w ?\d\d?\w)"
)
_MOMENT = re.compile(
    rf"'?(?:[^\W\d]+\.?,? )?(?:(?:{_DATE}|{_WORDED_DATE}|\d{{8}}(?=[T _]\d)|\d+ days?)\.?(?:[T ,_:-]|at)*)?"
    rf"(?:{_CLOCK}|(?<=[T _])\d{{6}}|(?<= )\d\d?\.\d\d\.\d\d)?"
    rf"(?:\s?[AaPp]\.?[Mm]\.?)? ?(?:[A-Z]{{1,5}})? ?(?:[-+]\d\d:?\d*)? ?{_DATE}?"
)
_NUMBER = re.compile(
    r"""(?:'|=")?\(?[-+\u2212\u2013]?(?:\d{1,3}(?:[,.'\u2019\s]\d{2,3})*[,.'\u2019\s]\d{3}|\d*)[.,]?\d+\.?"""
    r"""(?:[eEdD][-+]?\d+)?[-)"]?(?:\s?[%°]\w?|\s[^\W\d][\w/]{0,6})?"""
)
# Among spaces, a cell is a quotation, a date with its time, or a word with the unit in brackets that follows it.
_WORD = re.compile(rf'"[^"]*"|(?:{_DATE} +)?{_CLOCK}(?: [AP]M\b)?(?!\S)|[^ ]+(?: [(\[][^\d\s][^)\]]*[)\]])?')


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    MOMENT = auto()
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.MOMENT)


def kind_of(cell: str) -> Kind:
    """Tell what a cell looks like.

    >>> [kind_of(cell).name for cell in ("1.234,5", "7.3.2024 06:00", "I/O Timeout")]
    ['NUMBER', 'MOMENT', 'TEXT']
    """
    if not (cell := cell.strip()):
        return Kind.EMPTY
    if len(cell) < 60 and _NUMBER.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", cell):
        return Kind.NUMBER
    timely = len(cell) < 60 and re.search(r"\d.*\d.*\d", cell) and _MOMENT.fullmatch(cell)
    return Kind.MOMENT if timely else Kind.TEXT


def split_lines(lines: Iterator[str]) -> tuple[str, Iterator[Row]]:
    """Return the separator that leaves most digits in cells that look like values, and the rows that it gives."""
    head = list(islice(lines, HEAD_ROWS))
    filled = [line for line in head if line.strip()]
    sample = filled[len(filled) // 2 :][-40:]
    digits = sum(map(str.isdigit, "".join(sample))) or 1

    def merit(separator: str) -> float:
        rows = [[cell for cell in row.cells if kind_of(cell) in VALUES] for row in _rows(sample, separator)]
        understood = "".join(cell for row in rows if len(row) > 1 for cell in row)
        return round(sum(map(str.isdigit, understood)) / digits, 1)

    separator = max(_SEPARATORS, key=merit)
    return separator, _rows(chain(head, lines), separator)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Split each line by itself, so that a stray quotation mark cannot swallow the lines after it."""
    for number, line in enumerate(lines, 1):
        if separator == " ":
            yield Row(number, _words(line))
        elif '"' in line:
            yield Row(number, _quoted(number, line, separator))
        else:
            yield Row(number, line.split(separator))


def _quoted(number: int, line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Line {number} cannot be split into cells: {error}.") from None


def _words(line: str) -> list[str]:
    """Split at spaces. Where wide gaps part the columns, a name or a status may hold a single space."""
    pieces = re.split(r"[ \t]{2,}|\t", line.strip().removeprefix("# "))
    words: list[str] = []
    for piece in pieces:
        whole = " " not in piece or (len(pieces) > 1 and piece[0].isalpha())
        words += [piece] if whole else _WORD.findall(piece)
    return [word.strip('"') for word in words]
