"""Small data with each kind of block, and the same models stacked by hand."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

import survopt as so

from support.shared import data_file, shared_file

KINDS = ("group", "period", "cause", "transition")
CUTS = (0.35, 0.9)


class Case(NamedTuple):
    """Data with blocks, the original data, and each piece as (row, block, entry, time, event)."""

    data: so.SurvivalData
    original: so.SurvivalData
    pieces: list


def cohort(n=90, p=3, seed=0, **more):
    """Columns of unlike scales, away from zero."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((n, p))
    time = rng.exponential(np.exp(-0.7 * Z[:, 0] + 0.4 * Z[:, 1]))
    X = (Z + 1) * np.resize([1.0, 10.0, 0.2], p)
    return so.SurvivalData(X, time, rng.random(n) < 0.8, **more)


def labels(n):
    return np.resize(["b", "a", "c"], n)


def illness_death(n=60, p=3, seed=0):
    """The stays of subjects who start well, and their source and target states."""
    first = cohort(n, p, seed)
    rng = np.random.default_rng(seed + 1)
    ill = np.flatnonzero(first.event & (rng.random(n) < 0.6))
    rows = np.append(np.arange(n), ill)
    entry = np.append(np.zeros(n), first.time[ill])
    time = np.append(first.time, first.time[ill] + rng.exponential(size=len(ill)))
    event = np.append(first.event, rng.random(len(ill)) < 0.8)
    source = np.repeat(["well", "ill"], [n, len(ill)])
    target = np.where(np.isin(np.arange(len(rows)), ill), "ill", "dead")
    return so.SurvivalData(first.X[rows], time, event, entry=entry, subject=rows), source, target


def case(kind, n=90, p=3, seed=0, columns=None, **more):
    if kind == "transition":
        data, source, target = illness_death(n, p, seed)
        data = data.replace(**{name: np.resize(x, data.n_rows) for name, x in more.items()})
        pairs = [("ill", "dead"), ("well", "dead"), ("well", "ill")]
        pieces = [
            (i, k, data.entry[i], data.time[i], data.event[i] and target[i] == pair[1])
            for i in range(data.n_rows)
            for k, pair in enumerate(pairs)
            if source[i] == pair[0]
        ]
        return Case(so.by_transition(data, source, target, columns), data, pieces)
    data, label = cohort(n, p, seed, **more), labels(n)
    rows = list(zip(range(n), map("abc".index, label), data.time, data.event, strict=True))
    if kind == "group":
        pieces = [(i, k, 0, time, event) for i, k, time, event in rows]
        return Case(so.by_group(data, label, columns), data, pieces)
    if kind == "cause":
        pieces = [(i, j, 0, time, event and j == k) for i, k, time, event in rows for j in range(3)]
        return Case(so.by_cause(data, label, columns), data, pieces)
    periods = list(enumerate(zip((0, *CUTS), (*CUTS, np.inf), strict=True)))
    pieces = [
        (i, j, low, min(time, high), event and time <= high)
        for i, _, time, event in rows
        for j, (low, high) in periods
        if time > low
    ]
    return Case(so.by_period(data, CUTS, columns), data, pieces)


def by_hand(given):
    """Plain data with an explicit column for each covariate in each of three blocks."""
    row, block, entry, time, event = map(np.array, zip(*given.pieces, strict=True))
    X = np.repeat(given.original.X[row], 3, axis=1)
    X *= np.tile(block[:, None] == np.arange(3), given.original.n_features)
    subject = given.original.subject_codes[row]
    return so.SurvivalData(
        X, time, event, block, given.original.weights[row], entry=entry, subject=subject
    )


def from_r(name):
    """R's results for a case of make_blocks.R, its table, and its data with blocks."""
    r = json.loads(shared_file("reference/blocks.json").read_text())[name]
    table = pd.read_csv(data_file(r["data"]))
    X = table[r["covariates"]]
    if r["kind"] == "period":
        return r, table, so.by_period(so.SurvivalData(X, table.time, table.status), r["cuts"])
    stays = so.SurvivalData(X, table.stop, table.to.notna(), entry=table.start, subject=table.id)
    return r, table, so.by_transition(stays, table["from"], table.to)
