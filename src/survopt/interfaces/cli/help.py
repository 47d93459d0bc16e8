"""Help as plain text. A table would cut long flags short on a narrow terminal."""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand


def help_text(command: object) -> str:
    """The docstring, marked so that its examples are not wrapped."""
    return (inspect.getdoc(command) or "").replace("Examples:", "\b\nExamples:")


class SectionedCommand(TyperCommand):
    """Lists each group of options under its own heading."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                other = f"{parameter.param_type_name.capitalize()}s"
                sections[getattr(parameter, "rich_help_panel", None) or other].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=28)
