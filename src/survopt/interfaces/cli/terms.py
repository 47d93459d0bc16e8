"""`survopt terms`."""

from inspect import Parameter

from survopt.base.errors import ParameterError
from survopt.base.text import plain
from survopt.interfaces.cli.options.output import OutputOptions
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.terms.names import find, known_names, parameters


def terms(terminal: Terminal, out: OutputOptions) -> int:
    """List the losses and penalties with their arguments.

    Those of installed plug-ins are included.

    Examples:
      survopt terms --json
    """
    out.check(())
    found: dict[str, dict[str, list[str]]] = {"loss": {}, "penalty": {}}
    for role, listed in found.items():
        for name in known_names(role):
            try:
                listed[name] = list(map(_argument, parameters(find(role, name)[1]).values()))
            except ParameterError as error:
                terminal.note(str(error), "warning")
    rows = [(role, name, ", ".join(own)) for role in found for name, own in found[role].items()]
    text = "\n".join(plain(f"--{role} {name}{own and f'({own})'}") for role, name, own in rows)
    table = dict(zip(("kind", "name", "arguments"), zip(*rows, strict=True), strict=True))
    out.show(text, {"losses": found["loss"], "penalties": found["penalty"]}, table)
    return 0


def _argument(parameter: Parameter) -> str:
    if parameter.default is parameter.empty:
        return parameter.name
    plain_value = isinstance(parameter.default, bool | None)
    return (
        f"{parameter.name}={str(parameter.default).lower() if plain_value else parameter.default}"
    )
