"""The JSON file of a model. Every release reads the versions before its own."""

import json
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from sys import float_info
from typing import Any

import numpy as np

from survopt.analysis.prediction.baseline import Baseline, Breslow, Residuals
from survopt.base.arrays import Floats
from survopt.base.errors import DataError
from survopt.base.files import FilePath, write_file
from survopt.data import Schema
from survopt.data.strata import level_name

FORMAT, VERSION = "survopt-model", 1
_PLAIN = {"loss": str, "penalty": str, "models": str, "has_offset": bool, "named": bool}
_KINDS = {"hazard": ("log-cumulative-hazard",), "time": ("log-time-residual", "time-residual")}


class _DamageError(Exception):
    """Says which entry is wrong."""


def _kind(curve: Baseline) -> str:
    if isinstance(curve, Residuals):
        return "log-time-residual" if curve.log else "time-residual"
    return "log-cumulative-hazard"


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
    strata = state["strata"]
    entries = {
        "format": FORMAT,
        "version": VERSION,
        **{key: state[key] for key in _PLAIN},
        "intercept": state["intercept"],
        "coef": state["coef"].tolist(),
        "schema": state["schema"].to_dict(),
        "strata": strata and [x if isinstance(x, int | float) else str(x) for x in strata],
        "baselines": [
            {"kind": _kind(curve), "steps": curve.steps.tolist(), "values": curve.values.tolist()}
            for curve in state["baselines"]
        ],
    }
    entries["checksum"] = _checksum(entries)
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in entries.items()]
    write_file(path, "{\n" + ",\n".join(lines) + "\n}\n", inputs)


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
    valid = isinstance(saved, list) and all(
        type(x) in (int, float) and abs(x) <= float_info.max for x in saved
    )
    _expect(valid, where, "finite numbers")
    return np.array(saved, float)


def _state(entries: Mapping[str, Any]) -> dict[str, Any]:
    for key, kind in _PLAIN.items():
        _expect(type(entries.get(key)) is kind, key, "text" if kind is str else "true or false")
    _expect(entries["models"] in _KINDS, "models", '"time" or "hazard"')
    schema, coef = Schema.from_dict(entries.get("schema")), _finite(entries.get("coef"), "coef")
    _expect(len(coef) == len(schema.columns), "coef", "one number for each column")
    strata: Any = entries.get("strata")
    if strata is not None:
        labels = isinstance(strata, list) and all(isinstance(x, int | float | str) for x in strata)
        distinct = labels and 0 < len(set(map(level_name, strata))) == len(strata)
        _expect(distinct, "strata", "null or distinct labels")
    curves: Any = entries.get("baselines")
    whole = isinstance(curves, list) and len(curves) in (0, len(strata or [None]))
    _expect(whole, "baselines", "one curve for each stratum")
    return {key: entries[key] for key in _PLAIN} | {
        "intercept": float(_finite([entries.get("intercept")], "intercept")[0]),
        "coef": coef,
        "schema": schema,
        "strata": strata and tuple(strata),
        "baselines": tuple(
            _baseline(curve, f"baselines[{k}]", entries["models"]) for k, curve in enumerate(curves)
        ),
    }


def _baseline(saved: Any, where: str, models: str) -> Baseline:
    known = isinstance(saved, dict) and saved.get("kind") in _KINDS[models]
    _expect(known, where, f"a curve of the kind {' or '.join(_KINDS[models])}")
    steps, values = (_finite(saved.get(key), f"{where}.{key}") for key in ("steps", "values"))
    rising = len(steps) == len(values) and bool((np.diff(steps) > 0).all())
    _expect(rising, f"{where}.steps", "rising, with one for each value")
    if models == "hazard":
        _expect(bool((np.diff(values) >= 0).all()), f"{where}.values", "rising")
        return Breslow(steps, values)
    falling = bool((np.diff(values, prepend=1, append=0) <= 0).all())
    _expect(falling, f"{where}.values", "falling from 1 to 0")
    return Residuals(steps, values, saved["kind"] == "log-time-residual")
