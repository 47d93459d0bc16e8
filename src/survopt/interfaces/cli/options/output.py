"""Where results go, and in what form."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Annotated, Any

from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.base.files import check_output, csv_text, write_file
from survopt.base.text import plain
from survopt.interfaces.cli.interrupt import replacing
from survopt.interfaces.cli.options.parsing import flag, option

NOT_CERTIFIED = 3

output_option = partial(option, "Output")

Strict = Annotated[
    bool, output_option(None, "Exit with status 3 if a fit is not certified.", "--strict")
]


@dataclass(frozen=True)
class OutputOptions:
    as_json: Annotated[bool, output_option(None, "Print JSON.", "--json")] = False
    as_csv: Annotated[bool, output_option(None, "Print CSV.", "--csv")] = False
    output: Annotated[
        str | None,
        output_option(
            "FILE", "Write CSV to a file too; JSON if it ends in .json.", "--output", "--out", "-o"
        ),
    ] = None

    def check(self, inputs: Iterable[str], *other_outputs: str | None) -> None:
        """Refuse, before any work, outputs that cannot all be written."""
        if self.as_json and self.as_csv:
            raise ParameterError("Give --json or --csv, not both. --output writes CSV to a file.")
        inputs = ["/dev/stdin" if name == "-" else name for name in inputs]
        paths = [path for path in (self.output, *other_outputs) if path is not None]
        if "-" in paths:
            raise ParameterError("An output needs a file name. --csv and --json print instead.")
        for first, second in combinations((check_output(path, inputs) for path in paths), 2):
            if first == second:
                raise ParameterError(f"Two outputs would go to {first}. Give each its own file.")

    def show(self, text: str, record: Mapping[str, Any], table: Mapping[str, Any]) -> None:
        """Give one result: as readable text, as a JSON record, or as a CSV table."""
        if self.output is not None:
            is_json = self.output.lower().endswith(".json")
            save(self.output, json_text(record) if is_json else csv_text(table))
        for_programs = self.as_json or self.as_csv
        if for_programs:
            text = json_text(record) if self.as_json else csv_text(table)
        if sys.stdout.isatty():
            text = "\n".join(map(plain, text.split("\n")))
        elif for_programs and hasattr(sys.stdout, "buffer"):
            # The same bytes as in a file: the stream's own encoding may lack a name's letters.
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
            sys.stdout.buffer.flush()
            return
        print(text.removesuffix("\n"), flush=True)


def save(path: str, content: str | bytes) -> None:
    with replacing(path):
        write_file(path, content)


def _plot_kind(path: str) -> str:
    return os.path.splitext(path)[1].lower().removeprefix(".")


def check_plot(path: str | None, field: str) -> None:
    """Refuse, before any work, a plot that cannot be drawn."""
    if path is not None:
        require("matplotlib", "plot")
        if _plot_kind(path) not in ("png", "svg", "pdf"):
            raise ParameterError(f"{flag(field)} must end in .png, .svg or .pdf, but is {path!r}.")


def save_plot(path: str, *panels: Callable[[Any], object]) -> None:
    """Each panel draws on the Axes that it is given."""
    from survopt.interfaces.plots.canvas import render_panels

    save(path, render_panels(panels, _plot_kind(path)))


def checksums(paths: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each that is a file."""
    import hashlib

    found = {}
    for path in paths:
        if path != "-" and os.path.isfile(whole := os.path.expanduser(path)):
            with open(whole, "rb") as content:
                found[path] = hashlib.file_digest(content, "sha256").hexdigest()
    return found


def json_text(record: Mapping[str, Any]) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_json_value(record), indent=2, allow_nan=False) + "\n"


def _json_value(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
