"""From the bytes of a text file to its lines."""

import io
import re
from collections.abc import Collection, Iterator

from bumpless.common.errors import InputError
from bumpless.common.files import unicode_encoding_of
from bumpless.trends.options import MAX_LINE_CHARACTERS

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp874", "cp850", "cp866", "mac_roman"),
)
_SAMPLE_BYTES = 65_536


def choose_encoding(data: bytes, names: Collection[str], notes: list[str]) -> str:
    """Return the encoding. A wrong code page can spoil only names, so those that the user typed are the best clue."""
    if encoding := unicode_encoding_of(data):
        return encoding
    lenient = data[:_SAMPLE_BYTES].decode("utf-8", "replace")
    if 0 < 2 * lenient.count("\ufffd") <= len(re.findall("[^\0-\x7f\ufffd]", lenient)):
        notes.append("The file is UTF-8 but for a few bytes, which may spoil a name.")
        return "utf-8"
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii())
    typed = [name for name in names if not name.isascii()]
    fitting = [page for page in _CODE_PAGES if all(name in sample.decode(page, "replace") for name in typed)]
    pages = fitting or list(_CODE_PAGES)
    # Western text has a few accents among plain letters, which is too little for statistics.
    guess = from_bytes(sample, cp_isolation=pages).best() if re.search(rb"[\x80-\xff]{3}", sample) else None
    encoding = guess.encoding if guess else pages[0]
    notes.append(f"The file is not Unicode and was read as {encoding}. If a name looks wrong, give --encoding.")
    return encoding


def lines_of(data: bytes, encoding: str) -> Iterator[str]:
    try:
        file = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
        if len(re.findall("[\x01-\x08\x0e-\x19]", file.read(4096))) > 8:
            raise InputError("It is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
        file.seek(0)
    except (LookupError, UnicodeError):
        raise InputError(f"It cannot be read with --encoding {encoding}. Try utf-8, utf-16 or cp1252.") from None
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"Line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters.")
        # Files that were joined have a byte-order mark in the middle, DOS ends with Ctrl-Z, and some pad with NUL.
        yield line.replace("\0", "").strip("\n\ufeff\x1a")
