"""R's serialisation format, as `saveRDS` and `save` write it. Nothing in a file is run.

The format is described in the manual "R Internals", under "Serialization Formats". A file is one
stream without an index, so every object in a workspace must be parsed to reach the next. The rdata
package stops at a compiled function or a raw vector; this parser steps over all that is not data.
"""

import codecs
import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from survopt.data.strata import level_name

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
_ESCAPED = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class _Code(IntEnum):
    """The number by which the stream gives the type of each item."""

    SYMBOL = 1
    PAIRS = 2
    FUNCTION = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST = 19
    EXPRESSIONS = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    SHARED_USE = 243
    SHARED_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    NULL = 254
    REFERENCE = 255


_LINKED = {_Code.PAIRS, _Code.FUNCTION, _Code.PROMISE, _Code.CALL, _Code.DOTS}
_WITH_ATTRIBUTES = {_Code.PAIRS_WITH_ATTRIBUTES, _Code.CALL_WITH_ATTRIBUTES}
_LINKED_IN_BYTECODE = {_Code.PAIRS, _Code.CALL, _Code.SHARED_DEFINITION, *_WITH_ATTRIBUTES}
_WITHOUT_CONTENT = {241, 242, 250, 251, 252, 253, _Code.NULL}  # such as the global environment


@dataclass
class RObject:
    """A vector or list with its attributes. Any other object has the kind "other" and no values.

    Integers and logicals mark a missing value by `NA_INTEGER`, and strings by None.
    """

    kind: Literal["integer", "real", "strings", "list", "other"]
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        """The values of an attribute, which are empty if it is absent."""
        return self.attributes[name].values if name in self.attributes else ()

    def numbers(self) -> NDArray[np.float64]:
        """The values of a numeric vector, with NaN for the missing ones."""
        if isinstance(self.values, range):
            return np.arange(self.values.start, self.values.stop, self.values.step, dtype=float)
        gaps = self.values == NA_INTEGER if self.kind == "integer" else np.isnan(self.values)
        return np.where(gaps, np.nan, self.values)  # R's own NA is a signalling NaN


def read_objects(content: bytes, encoding: str | None) -> RObject:
    """The object of an rds file, or the named list of the objects in a workspace.

    Raises:
        ValueError: The file is cut short or damaged.
    """
    content = re.sub(rb"\ARD[XAB][23]\r?\n", b"", content, count=1)
    source = _Words(content) if content.startswith(b"A") else _Bytes(content)
    try:
        return _Stream(source, encoding).item()
    except (struct.error, StopIteration, LookupError, TypeError, RecursionError) as error:
        raise ValueError("it is cut short or damaged") from error


class _Bytes:
    """The binary formats: X is big-endian, and B is in the order of the machine that wrote it."""

    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, 2
        self._order = ">" if content[2:3] == b"\0" else "<"  # the version comes first, and is small
        self._integer = struct.Struct(f"{self._order}i")

    def integer(self) -> int:
        self._at += 4
        return int(self._integer.unpack_from(self._content, self._at - 4)[0])

    def array(self, kind: str, length: int) -> NDArray[Any]:
        values = np.frombuffer(self._content, self._order + kind, length, self._at)
        self._at += values.nbytes
        return values.astype(kind)

    def text(self, length: int) -> bytes:
        self._at += length
        if self._at > len(self._content):
            raise IndexError(self._at)
        return self._content[self._at - length : self._at]


class _Words:
    """The format of `ascii = TRUE`, in which each value is a word."""

    def __init__(self, content: bytes) -> None:
        self._words = iter(content.split()[1:])

    def integer(self) -> int:
        word = next(self._words)
        return NA_INTEGER if word == b"NA" else int(word)

    def _real(self) -> float:
        word = next(self._words).decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def array(self, kind: str, length: int) -> NDArray[Any]:
        if kind == "u1":
            return np.array([int(next(self._words), 16) for _ in range(length)], kind)
        read = self.integer if kind == "i4" else self._real
        return np.array([read() for _ in range(length)], kind)

    def text(self, length: int) -> bytes:
        def unescaped(match: re.Match[bytes]) -> bytes:
            code = match[1]
            return bytes([int(code, 8) if code.isdigit() else _ESCAPED.get(code[0], code[0])])

        return _ESCAPE.sub(unescaped, next(self._words)) if length else b""


class _Stream:
    def __init__(self, source: _Bytes | _Words, encoding: str | None) -> None:
        self._source = source
        self._shared: list[RObject] = []
        version, _, _ = (source.integer() for _ in range(3))
        native = source.text(self._length()).decode() if version == 3 else "utf-8"
        try:
            self._encoding = codecs.lookup(encoding or native).name
        except LookupError:
            self._encoding = "utf-8"

    def _length(self) -> int:
        length = self._source.integer()
        if length < 0:  # a vector of over two billion values, far beyond the limit on a file
            raise IndexError(length)
        return length

    def item(self, flags: int | None = None) -> RObject:
        flags = self._source.integer() if flags is None else flags
        code = flags & 0xFF
        if code in _WITHOUT_CONTENT:
            return RObject("other")
        if code == _Code.REFERENCE:
            return self._shared[(flags >> 8 or self._source.integer()) - 1]
        if code in _LINKED:
            return self._linked_list(flags)
        if code == _Code.ALTREP:
            return self._alternative_form()
        found = self._content(_Code(code), flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes()
        return found

    def _attributes(self) -> dict[str, RObject]:
        pairs = self.item()
        return dict(zip(pairs.attribute("names"), pairs.values, strict=True))

    def _linked_list(self, flags: int) -> RObject:
        """A pairlist, as a named list. Functions and calls are stored in the same way."""
        is_data, names, values = flags & 0xFF == _Code.PAIRS, [], []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else RObject("other")
            names.append(tag.values[0] if tag.kind == "strings" else "")
            values.append(self.item())
            flags = self._source.integer()
        self.item(flags)  # the end, which is nearly always NULL
        if not is_data:
            return RObject("other")
        return RObject("list", values, {"names": RObject("strings", names)})

    def _content(self, code: _Code, flags: int) -> RObject:
        source = self._source
        match code:
            case _Code.LOGICAL | _Code.INTEGER:
                return RObject("integer", source.array("i4", self._length()))
            case _Code.REAL:
                return RObject("real", source.array("f8", self._length()))
            case _Code.STRING:
                return RObject("strings", [self._string(flags)])
            case _Code.STRINGS:
                strings = [self._string(source.integer()) for _ in range(self._length())]
                return RObject("strings", strings)
            case _Code.LIST | _Code.EXPRESSIONS:
                return RObject("list", [self.item() for _ in range(self._length())])
            case _Code.SYMBOL:
                self._shared.append(self.item())
                return self._shared[-1]
        self._skip(code)
        return RObject("other")

    def _string(self, flags: int) -> str | None:
        length = self._source.integer()
        if length < 0:
            return None
        text = self._source.text(length)
        encoding = "utf-8" if flags & _UTF_8 else "cp1252" if flags & _LATIN_1 else self._encoding
        for attempt in (encoding, "utf-8"):
            try:
                return text.decode(attempt)
            except UnicodeError:
                continue
        return text.decode("cp1252", errors="replace")

    def _alternative_form(self) -> RObject:
        """A vector that R keeps in a compact form (ALTREP), such as the sequence 1:n."""
        form, state = self.item().values[0].values[0], self.item()
        attributes = self._attributes()
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = map(int, state.values)
            return RObject("integer", range(start, start + length * step, step), attributes)
        if form.startswith("wrap_"):
            return RObject(state.values[0].kind, state.values[0].values, attributes)
        if form == "deferred_string":
            numbers = state.values[0].numbers().tolist()
            strings = [None if np.isnan(x) else level_name(float(f"{x:.15g}")) for x in numbers]
            return RObject("strings", strings, attributes)
        return RObject("other", attributes=attributes)

    def _skip(self, code: _Code) -> None:
        """Step over an object that is no data. Later items may refer to some by their number."""
        source = self._source
        match code:
            case _Code.COMPLEX:
                source.array("f8", 2 * self._length())
            case _Code.RAW:
                source.array("u1", self._length())
            case _Code.SPECIAL | _Code.BUILTIN:
                source.text(self._length())
            case _Code.ENVIRONMENT:
                source.integer()  # whether it is locked
                self._shared.append(RObject("other"))
                for _ in ("parent", "frame", "hash table", "attributes"):
                    self.item()
            case _Code.POINTER:
                self._shared.append(RObject("other"))
                for _ in ("protected value", "tag"):
                    self.item()
            case _Code.WEAK_REFERENCE:
                self._shared.append(RObject("other"))
            case _Code.PERSISTENT | _Code.PACKAGE | _Code.NAMESPACE:
                source.integer()  # always 0
                for _ in range(self._length()):
                    self.item()
                self._shared.append(RObject("other"))
            case _Code.BYTECODE:
                source.integer()  # the number of shared calls
                self._skip_bytecode()

    def _skip_bytecode(self) -> None:
        self.item()  # the instructions; their constants follow
        for _ in range(self._length()):
            code = self._source.integer()
            if code == _Code.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        """A constant of compiled code, in which calls have a layout of their own."""
        source = self._source
        while code in _LINKED_IN_BYTECODE:
            if code == _Code.SHARED_DEFINITION:
                _, code = source.integer(), source.integer()
            if code in _WITH_ATTRIBUTES:
                self.item()
            self.item()  # the tag
            self._skip_constant(source.integer())
            code = source.integer()
        if code == _Code.SHARED_USE:
            source.integer()
        else:
            self.item()
