"""The JSON file of a model. Every release reads the versions before its own."""

import json
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import DataError, UnsupportedError
from survopt.base.files import FilePath, write_file
from survopt.data import Schema
from survopt.data.blocks.layout import SHARED, BlockKind, BlockLayout
from survopt.data.saved import is_finite
from survopt.data.strata import level_name
from survopt.forms.losses.distributions import DISTRIBUTIONS
from survopt.losses.curves import (
    AddedHazard,
    Breslow,
    BreslowWithErrors,
    Curve,
    Parametric,
    Residuals,
)

FORMAT, VERSION = "survopt-model", 3
_PLAIN = {"loss": str, "penalty": str, "models": str, "has_offset": bool, "named": bool}
# What version 1 lacks. Each may be null or absent.
_OPTIONAL = {
    "ratio": str,
    "meaning": str,
    "competing": str,
    "has_periods": bool,
    "loss_arguments": dict,
    "time_unit": str,  # from version 3
}
_KINDS = {
    "hazard": ("log-cumulative-hazard", "added-hazard"),
    "time": ("log-time-residual", "time-residual", "parametric"),
}
PLAIN_MEANING = {"hazard": "a higher hazard", "time": "longer survival"}


class _DamageError(Exception):
    """Says which entry is wrong."""


def _checksum(entries: Mapping[str, Any]) -> str:
    """Of the values and not of their spelling, so that a reformatted file still loads."""

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [canonical(item) for item in value]
        return (float(value) + 0.0).hex() if type(value) in (int, float) else value

    text = json.dumps(canonical(dict(entries)), sort_keys=True, separators=(",", ":"))
    return f"{zlib.crc32(text.encode()):08x}"


def write_model(state: Mapping[str, Any], path: FilePath, inputs: Iterable[FilePath]) -> None:
    strata, covariance = state["strata"], state["covariance"]
    left_out = ("variances", "means") if covariance is None else ()
    entries = {
        "format": FORMAT,
        "version": VERSION,
        **{key: state[key] for key in (*_PLAIN, *_OPTIONAL, "scale", "follow_up")},
        "intercept": state["intercept"],
        "coef": state["coef"].tolist(),
        "schema": state["schema"].to_dict(),
        "strata": strata and [_saved_label(x) for x in strata],
        "baselines": [
            {key: value for key, value in curve.saved().items() if key not in left_out}
            for curve in state["baselines"]
        ],
        "covariance": None if covariance is None else covariance.ravel().tolist(),
    }
    if state["layout"] is not None:
        entries["blocks"] = _saved_blocks(state["layout"], state["stratum_groups"])
    if state["clusters"] is not None:
        entries["frailty"] = {
            "variance": state["frailty_variance"],
            "clusters": [x if isinstance(x, int | float) else str(x) for x in state["clusters"]],
            "values": state["frailties"].tolist(),
        }
    for k, curve in enumerate(entries["baselines"]):
        if curve.get("kind") not in _KINDS[state["models"]]:
            raise UnsupportedError(
                f"A model file cannot hold a {type(state['baselines'][k]).__name__} for a loss "
                f"that models {state['models']}. Use pickle."
            )
    entries["checksum"] = _checksum(entries)
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in entries.items()]
    write_file(path, "{\n" + ",\n".join(lines) + "\n}\n", inputs)


def _saved_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_saved_label(state) for state in label]
    return label if isinstance(label, int | float | None) else str(label)


def _saved_blocks(layout: BlockLayout, stratum_groups: tuple[int, ...] | None) -> dict[str, Any]:
    return {
        "kind": layout.kind,
        "labels": [_saved_label(label) for label in layout.labels],
        "columns": layout.columns.tolist(),
        "blocks": layout.blocks.tolist(),
        "cuts": layout.cuts,
        "start": _saved_label(layout.start),
        "column": layout.column,
        "stratum_groups": stratum_groups,
    }


def read_model(path: FilePath) -> dict[str, Any]:
    """The attributes of the saved model."""
    try:
        entries = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(
            f"Cannot read the model {path}: {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is damaged or is not a survopt model: it is not JSON ({error}). Give a file "
            "that Model.save or survopt fit --save wrote."
        ) from None
    if not isinstance(entries, dict) or entries.get("format") != FORMAT:
        raise DataError(
            f"{path} is not a survopt model. Give a file that Model.save or survopt fit --save "
            "wrote."
        )
    version = entries.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{path} is from a newer survopt: its format is version {version}, and this release "
            f"reads up to version {VERSION}. Upgrade survopt."
        )
    try:
        _expect(type(version) is int and version >= 1, "version", "a positive whole number")
        state = _state(entries)
        saved = entries.pop("checksum", None)
        _expect(saved == _checksum(entries), "checksum", "that of the content, which has changed")
    except (_DamageError, OverflowError, RecursionError) as error:
        raise DataError(f"The model {path} is damaged: {error}. Save it again.") from None
    return state


def _expect(holds: bool, where: str, expected: str) -> None:
    if not holds:
        raise _DamageError(f"{where} must be {expected}")


def _finite(saved: Any, where: str) -> Floats:
    valid = isinstance(saved, list) and all(map(is_finite, saved))
    _expect(valid, where, "finite numbers")
    return np.array(saved, float)


def _state(entries: Mapping[str, Any]) -> dict[str, Any]:
    for key, kind in _PLAIN.items():
        _expect(type(entries.get(key)) is kind, key, "text" if kind is str else "true or false")
    _expect(entries["models"] in _KINDS, "models", '"time" or "hazard"')
    schema, coef = Schema.from_dict(entries.get("schema")), _finite(entries.get("coef"), "coef")
    layout = None if entries.get("blocks") is None else _layout(entries["blocks"], schema)
    columns = schema.columns if layout is None else layout.names
    _expect(len(coef) == len(columns), "coef", "one number for each column")
    strata: Any = entries.get("strata")
    if strata is not None:
        distinct = _are_labels(strata) and 0 < len(set(map(level_name, strata))) == len(strata)
        _expect(distinct, "strata", "null or distinct labels")
    curves: Any = entries.get("baselines")
    groups, each = None, 1
    if layout is not None and layout.kind == "group":
        groups = _positions(entries["blocks"], "stratum_groups", range(len(layout.labels)))
        _expect(
            0 < len(groups) == len(strata or ()), "blocks.stratum_groups", "one for each stratum"
        )
    elif layout is not None:
        _expect(entries["models"] == "hazard", "models", f'"hazard" in a model by {layout.kind}')
        each = len(layout.labels)
    whole = isinstance(curves, list) and len(curves) in (0, each * len(strata or [None]))
    _expect(whole, "baselines", "one curve for each stratum")
    used = int(np.count_nonzero(coef))
    baselines = tuple(
        _curve(curve, f"baselines[{k}]", entries["models"], used) for k, curve in enumerate(curves)
    )
    return (
        {key: entries[key] for key in _PLAIN}
        | _added(entries, baselines, used)
        | _frailty(entries.get("frailty"))
        | {
            "intercept": _number(entries.get("intercept"), "intercept"),
            "coef": coef,
            "schema": schema,
            "strata": strata and tuple(strata),
            "baselines": baselines,
            "layout": layout,
            "stratum_groups": None if groups is None else tuple(groups.tolist()),
        }
    )


def _are_labels(saved: Any) -> bool:
    return isinstance(saved, list) and all(isinstance(x, int | float | str) for x in saved)


def _positions(saved: Mapping[str, Any], key: str, allowed: range) -> Ints:
    values: Any = saved.get(key)
    valid = isinstance(values, list) and all(is_finite(x) and x in allowed for x in values)
    _expect(valid, f"blocks.{key}", f"whole numbers from {allowed.start} to {allowed.stop - 1}")
    return np.array(values, np.int64)


def _layout(saved: Any, schema: Schema) -> BlockLayout:
    kinds = get_args(BlockKind)
    known = isinstance(saved, dict) and saved.get("kind") in kinds
    _expect(known, "blocks.kind", f"one of {', '.join(kinds)}")
    kind, labels, start, column = (saved.get(key) for key in ("kind", "labels", "start", "column"))
    if kind == "transition":
        pairs = isinstance(labels, list) and all(_are_labels(x) and len(x) == 2 for x in labels)
        alike = pairs and len({isinstance(state, str) for pair in labels for state in pair}) == 1
        _expect(alike, "blocks.labels", "pairs of states")
        _expect(any(start in pair for pair in labels), "blocks.start", "one of the states")
        labels = [tuple(pair) for pair in labels]
    else:
        _expect(_are_labels(labels), "blocks.labels", "labels")
    _expect(0 < len(set(labels)) == len(labels), "blocks.labels", "distinct")
    _expect(isinstance(column, str | None), "blocks.column", "null or text")
    cuts = _finite(saved.get("cuts"), "blocks.cuts")
    rising = bool((np.diff(cuts, prepend=0) > 0).all())
    between = len(cuts) == (len(labels) - 1) * (kind == "period")
    _expect(rising and between, "blocks.cuts", "the rising times between the periods")
    columns = _positions(saved, "columns", range(len(schema.columns)))
    blocks = _positions(saved, "blocks", range(SHARED, len(labels)))
    _expect(len(columns) == len(blocks), "blocks.blocks", "one for each of blocks.columns")
    where = schema.columns, columns, blocks
    return BlockLayout(kind, tuple(labels), *where, tuple(cuts.tolist()), start, column)


def _number(saved: Any, where: str) -> float:
    return float(_finite([saved], where)[0])


def _added(entries: Mapping[str, Any], curves: tuple[Curve, ...], used: int) -> dict[str, Any]:
    """The attributes that version 1 lacks."""
    state = {"meaning": PLAIN_MEANING[entries["models"]]}
    if entries["version"] == 1 and curves:
        kind = entries["baselines"][0]["kind"]
        ratios = {"log-cumulative-hazard": "hazard ratio", "log-time-residual": "time ratio"}
        state |= {"ratio": ratios[kind]} if kind in ratios else {}
    given = {key: value for key, value in entries.items() if value is not None}
    for key in given.keys() & _OPTIONAL:
        _expect(type(given[key]) is _OPTIONAL[key], key, f"null or a {_OPTIONAL[key].__name__}")
    known = given.get("competing") in (None, "incidence", "cause-specific")
    _expect(known, "competing", 'null, "incidence" or "cause-specific"')
    found: dict[str, Any] = state | {key: given[key] for key in given.keys() & _OPTIONAL}
    found |= {key: _number(given[key], key) for key in given.keys() & {"scale", "follow_up"}}
    if "covariance" in given:
        flat, kinds = _finite(given["covariance"], "covariance"), set(map(type, curves))
        size = used + 2 * (kinds == {Parametric})
        fitting = len(flat) == size**2 and kinds in ({Parametric}, {BreslowWithErrors})
        _expect(fitting, "covariance", "null, or a square over the parameters of the curves")
        found["covariance"] = flat.reshape(size, size)
    return found


def _frailty(saved: Any) -> dict[str, Any]:
    """The attributes of a fit with a frailty, which a file has from version 3."""
    if saved is None:
        return {}
    _expect(isinstance(saved, dict), "frailty", "null, or its variance, clusters and values")
    labels, values = saved.get("clusters"), _finite(saved.get("values"), "frailty.values")
    plain = isinstance(labels, list) and all(isinstance(x, int | float | str) for x in labels)
    distinct = plain and len(set(map(level_name, labels))) == len(labels) == len(values)
    _expect(distinct, "frailty.clusters", "a distinct label for each value")
    variance = _number(saved.get("variance"), "frailty.variance")
    _expect(variance >= 0, "frailty.variance", "0 or more")
    return {"clusters": tuple(labels), "frailties": values, "frailty_variance": variance}


def _curve(saved: Any, where: str, models: str, used: int) -> Curve:
    known = isinstance(saved, dict) and saved.get("kind") in _KINDS[models]
    _expect(known, where, f"a curve of the kind {' or '.join(_KINDS[models])}")
    if saved["kind"] == "parametric":
        scale, error = _number(saved.get("scale"), f"{where}.scale"), saved.get("error")
        whole = scale > 0 and error in list(DISTRIBUTIONS) and type(saved.get("log")) is bool
        _expect(whole, where, "a known error, a positive scale, and log as true or false")
        return Parametric(error, scale, saved["log"])
    steps = _finite(saved.get("steps"), f"{where}.steps")

    def by_step(key: str, width: int = 1) -> Floats:
        values = _finite(saved.get(key), f"{where}.{key}")
        rising = len(steps) * width == len(values) and bool((np.diff(steps) > 0).all())
        _expect(rising, f"{where}.steps", f"rising, with one for each value of {key}")
        return values

    if saved["kind"] == "added-hazard":
        _expect(steps[:1].tolist() == [0], f"{where}.steps", "times that start at 0")
        return AddedHazard(steps, *map(by_step, ("counted", "drift", "exposed")))
    values = by_step("values")
    if models == "time":
        falling = bool((np.diff(values, prepend=1, append=0) <= 0).all())
        _expect(falling, f"{where}.values", "falling from 1 to 0")
        return Residuals(steps, values, saved["kind"] == "log-time-residual")
    _expect(bool((np.diff(values) >= 0).all()), f"{where}.values", "rising")
    if "means" not in saved:
        return Breslow(steps, values)
    means = by_step("means", used).reshape(len(steps), used)
    return BreslowWithErrors(steps, values, by_step("variances"), means)
