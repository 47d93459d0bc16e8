"""Output files: whole or not at all, never over an input, and safe to open in a spreadsheet."""

import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from survopt.base.errors import ParameterError

FilePath: TypeAlias = str | os.PathLike[str]


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> Path:
    """The file that writing to `path` would replace. Call it before long work, to fail early.

    Raises:
        ParameterError: The path is one of `inputs`, also through a link, or cannot be written.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    for source in inputs:
        with suppress(OSError):
            if target.samefile(os.path.expanduser(source)):
                raise _refusal(path, f"it is the input file {source}")
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise _refusal(path, "it names a folder")
    if not os.path.isdir(target.parent):
        raise _refusal(path, f"there is no folder {target.parent}")
    exists = os.path.lexists(target)
    if exists and not os.path.isfile(target):
        raise _refusal(path, "it is not a regular file")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise _refusal(path, "it is read-only")
    return target


def _refusal(path: FilePath, reason: str) -> ParameterError:
    return ParameterError(f"Cannot write {path}: {reason}. Choose another path.")


def write_file(path: FilePath, content: str | bytes, inputs: Iterable[FilePath] = ()) -> None:
    """Write bytes, or text as UTF-8. After a failure or Ctrl-C, `path` is as it was."""
    target = check_output(path, inputs)
    draft = target.with_name(f".survopt-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    """A table as CSV. Numbers keep every digit; None and NaN are empty cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    lines = []
    for row in (columns, *zip(*columns.values(), strict=True)):
        # The writer quotes only those line breaks that its own terminator holds.
        csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow(map(_csv_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        formula = value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r\n"))
        return f"'{value}" if formula else value
    return "" if value is None or value != value else str(value)
