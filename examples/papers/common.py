"""What the four scripts share: their options, seeded repeats, and Markdown tables."""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import survopt as so

PUBLISHED_REPEATS = 100  # in every simulation of the papers


def options(description, dlbcl=False):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    if dlbcl:
        about = (
            "the lymphoma table, with time, event and the genes; without it, that study is skipped"
        )
        parser.add_argument("dlbcl", nargs="?", type=Path, help=about)
    parser.add_argument("--quick", action="store_true", help="a few repeats of a few settings")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same figures")
    args = parser.parse_args()
    if args.jobs == 0 or args.seed < 0:
        parser.error("--jobs must not be 0, and --seed must not be negative")
    if dlbcl and args.dlbcl:
        try:
            args.dlbcl = so.read_table(args.dlbcl, time="time", event="event")
        except so.SurvoptError as error:
            parser.error(str(error))
    return args


def _seeded(study, entropy, settings):
    with warnings.catch_warnings():
        # Small samples often give uneven censoring weights and Buckley-James cycles. The scripts
        # count how their fits ended instead of warning of each.
        warnings.simplefilter("ignore", so.SurvoptWarning)
        return study(np.random.default_rng(entropy), *settings)


def repeat(args, count, study, *settings):
    """`study(rng, *settings)` for `count` seeds, which depend on the settings but not on --jobs."""
    key = [args.seed, *repr(settings).encode()]
    return Parallel(args.jobs)(delayed(_seeded)(study, [k, *key], settings) for k in range(count))


def estimate(values, published=None, digits=2):
    """The mean and its Monte Carlo error, then the published figure.

    A star marks a difference beyond the paper's rounding plus two standard errors, counting the
    paper's own Monte Carlo error as that of 100 repeats with our spread.
    """
    mean, spread = np.mean(values), np.std(values, ddof=1)
    text = f"{mean:.{digits}f} ± {spread / np.sqrt(len(values)):.{digits}f}"
    if published is None:
        return text
    if np.asarray(values).dtype == bool:  # all hits or all misses show no spread of their own
        spread = max(spread, np.sqrt(published * (1 - published)))
    error = spread * np.sqrt(1 / len(values) + 1 / PUBLISHED_REPEATS)
    star = r"\*" if abs(mean - published) > 2 * error + 0.5 * 10**-digits else ""
    return f"{text} ({published:.{digits}f}){star}"


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def endings(statuses):
    counts = Counter(map(str, statuses)).most_common()
    print("\nThe fits ended as: " + ", ".join(f"{n:,} {status}" for status, n in counts) + ".")
