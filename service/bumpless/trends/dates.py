"""Dates in their usual spellings. A trend holds few different ones, so each is read once."""

import re
import unicodedata
from contextlib import suppress
from datetime import date

ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = date(1970, 1, 1)
# How the months begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu", "jul|juil|lug"),
    *("aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic"),
)


def day_number(text: str, order: str, *, insist: bool = False) -> int | None:
    """Return the days since 1970, or None. `order` counts only where the spelling leaves it open.

    A dotted date is day-first, unless the caller insists on its order.

    >>> [day_number(text, "mdy") for text in ("1970-02-01", "1 Feb 70", "01.02.1970", "02/01/1970", "13/01/1970")]
    [31, 31, 31, 31, None]
    """
    text = unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode().lower()
    if elapsed := re.match(r"(\d{1,5}) days?\b", text):
        return int(elapsed[1])
    parts = re.findall(r"\d+", text)
    words = re.findall("[a-z]+", text.replace("?", ""))
    named = [number for word in words for number, month in enumerate(_MONTHS, 1) if re.match(month, word)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if named and len(parts) == 2:
        parts.insert(1, str(named[-1]))
        order = order if insist and order == "ymd" else "dmy"
    elif re.search(r"\d\. ?\d", text) and not insist:
        order = "dmy"
    if len(parts) != 3:
        return None
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    with suppress(ValueError, OverflowError):
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            year += 2000 if year < 69 else 1900
        if year >= 1000:
            return (date(year, int(fields["m"]), int(fields["d"])) - _EPOCH).days
    return None
