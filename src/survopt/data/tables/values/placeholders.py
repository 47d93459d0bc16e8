"""The words that stand in a cell for a value that is not there."""

import re

PLAIN = frozenset(["", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null"])
"""What statistics programs write. These are missing without a note."""

_SURE = re.compile(
    r"(?:data |value )?not ?(?:avail(?:able|\.)?|applicable|evaluated|reported|recorded"
    r"|assessed|collected|provided|stated|specified|documented|determined|measured|given"
    r"|entered|answered|asked|allowed to collect)"
    r"|discrepancy|blank(?:\(s\)|s)?|missing(?: data| value)?|no data"
    r"|no information|unavailable|unreported|redacted|#null!|n[/.]?a|no (?:answer|response)|\.[a-z]"
)
_DOUBTFUL = re.compile(
    r"unknown|unk|not (?:known|done|tested|performed)|nd|n\.d\.|don'?t know|refused|pending"
    r"|unspecified|undetermined|n[/.]?k\.?|not (?:sure|evaluable|assessable)"
)
_DASHES = re.compile("'?(?:-{2,}|[\u2013\u2014]+)|'-")
_HINT = re.compile(r"^\W|no|disc|blank|miss|un|redact|n/a")  # spares most words the rest
_EITHER = re.compile(r" ?(?:[/|;,]| or ) ?")
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)|<(.*)>")


def is_placeholder(folded: str) -> bool:
    """Whether a registry or a portal writes this for a missing value, and never for a level."""
    if len(folded) > 3 and not _HINT.search(folded):
        return False
    if len(parts := _EITHER.split(folded)) > 1 and all(map(_is_vague, parts)):
        return True
    if inside := _BRACKETED.fullmatch(folded):
        word = _spaced("".join(inside.groups("")))
        tcga = folded[0] == "[" and (word.startswith("not ") or word == "completed")
        return bool(tcga or _SURE.fullmatch(word) or _DOUBTFUL.fullmatch(word))
    return bool(_DASHES.fullmatch(folded) or _SURE.fullmatch(_spaced(folded)))


def may_be_placeholder(folded: str) -> bool:
    """Whether this is missing among numbers, dates or event codes, but may be a level of text."""
    return folded == "-" or bool(_DOUBTFUL.fullmatch(_spaced(folded)))


def _is_vague(part: str) -> bool:
    return is_placeholder(part) or bool(_DOUBTFUL.fullmatch(_spaced(part)))


def _spaced(word: str) -> str:
    return word.replace("_", " ").replace("-", " ").strip()
