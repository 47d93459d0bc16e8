"""From the bytes of a file to its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from typing import Any

from survopt.base.errors import DataError, ParameterError
from survopt.data import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
_FOREIGN_WORD = re.compile(r"[\w.]*[^\x00-\x7f][\w.]*")
_PACKERS = {rb"\x1f\x8b": gzip.open, rb"\xfd7zXZ\x00": lzma.open, rb"BZh\d1AY&SY": bz2.open}
_PIECE = 2**22  # bytes that are unpacked between two checks of the limit
_HELD_BYTES = 2**27  # a larger file is unpacked twice: to measure it, and then to keep it


def decompress(content: bytes) -> bytes:
    """The content, unpacked if need be. Much of it is held only once its size is known."""
    unpack: Any = next((f for start, f in _PACKERS.items() if re.match(start, content)), None)
    if unpack is None:
        return content
    try:
        with unpack(io.BytesIO(content)) as file:
            pieces, size = [], 0
            while size < _HELD_BYTES and (piece := file.read(_PIECE)):
                pieces.append(piece)
                size += len(piece)
            held = size
            while piece := file.read(_PIECE):
                size += len(piece)
                limits.check_unpacked(size, len(content))
            limits.check_unpacked(size, len(content))
            if size > held:
                file.seek(held)
                pieces.append(file.read())
            return b"".join(pieces)
    except limits.LimitError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise DataError(
            f"The compressed file is damaged or cut short ({error}). Copy or save it again."
        ) from None


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    notes = []
    known = encoding or _marked(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise ParameterError(
            f"There is no encoding {encoding!r}. Try 'utf-8', 'utf-16' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        if known:
            raise DataError(
                f"The file is not valid {known} ({error}). Give its encoding, or save it as UTF-8."
            ) from None
        _refuse_mixed(content)
        guess = _code_page(content)
        text = content.decode(guess, errors="replace")
        word = _FOREIGN_WORD.search(text)
        notes.append(
            f"The file is not UTF-8. It was read as {guess}, which gives "
            f"{word[0] if word else ''!r}; if that is wrong, give encoding."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Line {line} holds a zero byte: the file is damaged, or is of no kind that can "
            "be read. Save it as CSV or xlsx."
        )
    return text, notes


def _refuse_mixed(content: bytes) -> None:
    """A code page would garble every accent of a file that is UTF-8 but for a few bytes."""
    text = content.decode(errors="replace")
    n_stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * n_stray and b"\0" not in content:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise DataError(
            f"The file is UTF-8 except for stray bytes, first at line {line}. Retype that cell, "
            "or give encoding."
        )


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of digits and delimiters.
    even, odd = content[0:4000:2], content[1:4000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _code_page(content: bytes) -> str:
    """Western Windows, unless the words make no sense in it: a few accents cannot tell more."""
    from charset_normalizer import from_bytes

    words = re.findall(rb'[^,;\t"\r\n]+', content[:1_000_000])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
