"""Numbers as people and spreadsheets write them."""

from typing import TYPE_CHECKING

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.trends.options import Cells

if TYPE_CHECKING:
    import polars as pl

_MARKS = {"point": (".", ","), "comma": (",", ".")}
"""The decimal mark, and the mark that then groups thousands."""
_PLAIN = {"\u2212": "-", "\u2013": "-", "D": "e", "d": "e"} | {
    chr(0xFEE0 + ord(each)): each for each in "+-.0123456789"
}
"""Typographic minus signs, Fortran's exponent, and full-width characters."""
_UNIT = r"\s?[%°]\w?$|\s\pL[\w/]{0,6}$"


class NumberReader:
    """Reads 1,234 by what the column's other cells show, or else the file's, and stops if they show nothing."""

    def __init__(self, decimal: str | None, sample: list[str], separator: str) -> None:
        import polars as pl

        self._given, self._separator = decimal, separator
        self._shown = _marks_shown(_readings(_tidied(pl.Series(sample, dtype=pl.String))))

    def read(self, cells: Cells) -> Array:
        """Return the numbers, with NaN for each cell that holds none."""
        plain = _floats(cells.text)
        unread = np.isnan(plain) & (cells.text != "").to_numpy()
        if (
            self._given != "comma"
            and self._shown == {"point"}
            and not cells.text.filter(unread).str.contains(r"\d").any()
        ):
            return plain
        readings = _readings(_tidied(cells.text))
        point, comma = readings["point"], readings["comma"]
        either = np.where(np.isnan(point), comma, point)
        if self._given:
            if (contrary := np.isnan(readings[self._given]) & ~np.isnan(either)).any():
                raise InputError(f"{cells.cite(contrary)} does not agree with --decimal {self._given}.")
            return readings[self._given]
        doubtful = abs(point - comma) > 0
        if not doubtful.any():
            return either
        marks = _marks_shown(readings) or self._shown or self._customary(cells.only(doubtful))
        if len(marks) != 1:
            index = int(doubtful.argmax())
            raise InputError(
                f"{cells.cite(index)} could be {point[index]:g} or {comma[index]:g}. "
                "Give --decimal point or --decimal comma."
            )
        return np.where(doubtful, readings[next(iter(marks))], either)

    def _customary(self, doubtful: Cells) -> set[str]:
        """Semicolons are the separator where commas are decimal marks, and elsewhere points are the rule."""
        has_commas = doubtful.text.str.contains(",", literal=True).any()
        if self._separator == ";":
            return {"comma"} if has_commas else set()
        return set() if has_commas else {"point"}


def _tidied(text: "pl.Series") -> "pl.Series":
    units = text.str.extract(rf"\d({_UNIT})").drop_nulls()
    if len(units) > len(text) / 2 and units.n_unique() == 1:
        text = text.str.strip_suffix(units[0])
    text = text.str.strip_chars("'=\"").str.replace_many(list(_PLAIN), list(_PLAIN.values()))
    text = text.str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")
    spaced = text.str.contains(r"^[-+]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?$")
    return text.str.replace_all(r"[\s'\u2019]", "").zip_with(spaced, text)


def _readings(text: "pl.Series") -> dict[str, Array]:
    readings = {}
    for name, (mark, group) in _MARKS.items():
        grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}([{mark}]\d*)?$")
        valid = grouped | ~text.str.contains(group, literal=True)
        values = _floats(text.str.replace_all(group, "", literal=True).str.replace(mark, ".", literal=True))
        readings[name] = np.where(valid.to_numpy(), values, np.nan)
    return readings


def _marks_shown(readings: dict[str, Array]) -> set[str]:
    """Return the decimal marks without which some cell would be no number."""
    unread = np.isnan(readings["point"]) | np.isnan(readings["comma"])
    return {name for name, values in readings.items() if (unread & ~np.isnan(values)).any()}


def _floats(text: "pl.Series") -> Array:
    values = text.cast(float, strict=False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)
