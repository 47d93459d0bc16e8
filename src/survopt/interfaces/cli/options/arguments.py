"""From the flags to the arguments of one penalty, by the names of its fields."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from survopt.base.errors import ParameterError, listing, warn
from survopt.interfaces.cli.options.groups import read_group_weights, read_groups
from survopt.interfaces.cli.options.parsing import ColumnNames, flag, numbers
from survopt.interfaces.cli.options.structure import read_edges, read_matrix
from survopt.interfaces.terms.names import NamedTerm

PLAIN = ("alpha", "l1_ratio", "gamma", "latent", "radius")
"""Flags that go as they are to the field of the same name."""

ACROSS = "across"
_FROM_TEXT = ("groups", "edges", "matrix", "initial", "ridge_weights")


def targets(part: NamedTerm) -> dict[str, str]:
    """The field that each flag would fill."""
    fields = {name: name for name in (*PLAIN, *_FROM_TEXT)}
    fields |= {"penalty_weights": "weights", "group_weights": "group_weights"}
    if "groups" in part.parameters and "group_weights" not in part.parameters:
        fields["group_weights"] = fields.pop("penalty_weights")
    if "lower" in part.parameters and "matrix" in part.parameters:
        fields["constraints"] = "matrix"
    return {name: field for name, field in fields.items() if field in part.parameters}


def flags_of(part: NamedTerm) -> set[str]:
    """The flags that have an effect on the term."""
    taken = {name for name, field in targets(part).items() if part.awaits(field)}
    spares = _by_column(part) or part.parameters.keys() & {"groups", "edges", "unpenalized"}
    return taken | ({"unpenalized"} if spares else set())


def _by_column(part: NamedTerm) -> bool:
    """Whether the term has `weights` with one for each column, and not for each rank or group."""
    from survopt.penalties import PerColumn

    if "penalty_weights" not in targets(part):
        return False
    return part.parameters["weights"].annotation in (PerColumn, "PerColumn")


def arguments(part: NamedTerm, flags: Mapping[str, Any], columns: ColumnNames) -> dict[str, Any]:
    """What makes the term. Its brackets come before the flags, whose texts they can hold too."""
    fields = targets(part)
    found, texts = dict(part.given), {}
    for name, field in fields.items():
        if name in PLAIN:
            if part.awaits(field) and flags.get(name) is not None:
                found[field] = flags[name]
        elif isinstance(found.get(field), str):
            texts[name] = [found.pop(field)]
        elif part.awaits(field) and (given := flags.get(name)):
            texts[name] = [given] if isinstance(given, str) else given
    for name in texts.keys() & {"initial", "ridge_weights", "penalty_weights"}:
        by_name = name != "penalty_weights" or _by_column(part) or "=" in "".join(texts[name])
        found[fields[name]] = (columns.numbers if by_name else numbers)(texts[name], name)
    for name in fields.keys() & {"edges", "groups"}:
        if _is_across(name, texts.get(name), name in found, columns):
            found[name] = ACROSS
            texts.pop(name, None)
    if columns.layout is not None and ("group_weights" in texts or flags.get("unpenalized")):
        _spell_out(found, columns)
    if "edges" in texts:
        found["edges"], weights = read_edges(texts["edges"], columns)
        if weights is not None:
            if not part.awaits("edge_weights"):
                raise ParameterError(f"{part.name} takes no weights from a file of edges.")
            found["edge_weights"] = weights
    if paths := texts.get("constraints") or texts.get("matrix"):
        found = read_matrix(paths[0], columns, "constraints" in fields) | found
        if "constraints" in fields:
            found = _open_sides(paths[0], found)
    groups = None if "groups" in found else part.parameters.get("groups")
    if "groups" in texts or (groups and (groups.default is None or groups.default is groups.empty)):
        found["groups"] = read_groups(texts.get("groups", ()), columns)
    if "group_weights" in texts:
        weights_of = read_group_weights(texts["group_weights"], list(_named_groups(found)))
        found[fields["group_weights"]] = weights_of
    for field in set(part.lacks(found)) & set(fields):
        raise ParameterError(f"The penalty {part.name} needs {flag(field)}.")
    if free := list(dict.fromkeys(columns.find(flags.get("unpenalized") or (), "unpenalized"))):
        _spare(part, found, free, columns)
    if "latent" in fields and "groups" in texts:  # groups that need not be a partition
        held = {name for members in found["groups"].values() for name in members}
        if loose := [repr(name) for name in columns.all if name not in held and name not in free]:
            warn(f"No group holds {listing(loose)}, which {part.name} leaves unpenalised.")
    return found


def _is_across(name: str, texts: list[str] | None, given: bool, columns: ColumnNames) -> bool:
    """Whether the `edges` or `groups` are those across the blocks, as by default they are."""
    if texts is not None:
        return [text.strip().casefold() for text in texts] == [ACROSS] and not columns.matches(
            ACROSS
        )
    # The default groups, one for each term, reach across the blocks too.
    by_term = name == "groups" and (
        len(columns.by_feature) < len(columns.copies) or columns.has_formula
    )
    return columns.layout is not None and not (given or by_term)


def _spell_out(found: dict[str, Any], columns: ColumnNames) -> None:
    """List the groups or edges that "across" stands for, so that other flags can change them."""
    assert columns.layout is not None
    if found.get("groups") == ACROSS:
        found["groups"] = {name: list(copies) for name, copies in columns.copies.items()}
    if found.get("edges") == ACROSS:
        pairs = columns.layout.pairs_across().T.tolist()
        found["edges"] = [(columns.all[i], columns.all[j]) for i, j in pairs]


def _open_sides(path: str, found: dict[str, Any]) -> dict[str, Any]:
    if not found.keys() & {"lower", "upper"}:
        raise ParameterError(
            f"{path} needs a column named lower or upper, with each constraint's limit. (--lower "
            "and --upper bound single coefficients.)"
        )
    return {"lower": float("-inf"), "upper": float("inf")} | found


def _named_groups(found: Mapping[str, Any]) -> dict[str, Any]:
    groups = found.get("groups") or ()
    if isinstance(groups, Mapping):
        return dict(groups)
    if not all(isinstance(members, tuple) for members in groups):
        raise ParameterError("Give the groups as lists of covariates, as in groups=[[a,b],[c]].")
    return {str(k): members for k, members in enumerate(groups)}


def _spare(part: NamedTerm, found: dict[str, Any], free: list[str], columns: ColumnNames) -> None:
    """Change the arguments so that the term leaves the columns `free` unpenalised."""
    fields = targets(part)
    if _by_column(part):
        found["weights"] = _with_zeros(found.get("weights"), free, columns)
        if found.get("ridge_weights") is not None:
            found["ridge_weights"] = _with_zeros(found["ridge_weights"], free, columns)
    if "groups" in fields:
        rest = {k: [c for c in of if c not in free] for k, of in _named_groups(found).items()}
        found["groups"] = {name: members for name, members in rest.items() if members}
        if field := fields.get("group_weights"):
            weights = found.get(field) or {}
            if not isinstance(weights, Mapping):
                raise ParameterError("With --unpenalized, give the weights as --group-weights.")
            found["groups"]["(unpenalised)"] = free
            found[field] = {k: w for k, w in weights.items() if rest.get(k, True)}
            found[field]["(unpenalised)"] = 0.0
    if "unpenalized" in part.parameters:
        own = found.get("unpenalized") or ()
        found["unpenalized"] = [*([own] if isinstance(own, str) else own), *free]
    if "edges" in fields:
        edges = found.get("edges") or list(pairwise(c for c in columns.all if c not in free))
        kept = [k for k, edge in enumerate(edges) if not set(edge) & set(free)]
        found["edges"] = [edges[k] for k in kept]
        if isinstance(found.get("edge_weights"), list | tuple):
            found["edge_weights"] = [found["edge_weights"][k] for k in kept]
    if (
        "unpenalized" not in flags_of(part)
        and "alpha" in fields
        and not _misses(found, free, columns)
    ):
        raise ParameterError(
            f"The penalty {part.name} cannot leave {listing(map(repr, free))} unpenalised. Leave "
            "out --unpenalized, or change --penalty."
        )


def _with_zeros(weights: Any, free: list[str], columns: ColumnNames) -> dict[str, float]:
    if isinstance(weights, tuple):
        weights = columns.numbers([",".join(map(str, weights))], "penalty_weights")
    if isinstance(weights, int | float):
        weights = dict.fromkeys(columns.all, weights)
    return {**(weights or {}), **dict.fromkeys(free, 0.0)}


def _misses(found: Mapping[str, Any], free: list[str], columns: ColumnNames) -> bool:
    """Whether the term is a matrix from a file that has only zeros for those columns."""
    matrix = found.get("matrix")
    positions = [columns.all.index(name) for name in free]
    return matrix is not None and hasattr(matrix, "nnz") and not matrix[:, positions].nnz
