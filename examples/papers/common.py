"""What the four scripts share: their options, seeded repeats, and Markdown tables."""

import argparse
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import survopt as so

PUBLISHED_REPEATS = 100  # in every simulation of the papers
STAR = r"\*"
NUMBER = re.compile(r"\b\d+([.,]\d+)*(e[-+]\d+)?")


def _options(description, studies):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    dlbcl = "lymphoma" in studies
    if dlbcl:
        about = (
            "the lymphoma table, with time, event and the genes; without it, that study is skipped"
        )
        parser.add_argument("dlbcl", nargs="?", type=Path, help=about)
    parser.add_argument("--only", action="append", choices=studies, help="a study; may be repeated")
    parser.add_argument("--quick", action="store_true", help="a few repeats of a few settings")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same figures")
    args = parser.parse_args()
    if args.jobs == 0 or args.seed < 0:
        parser.error("--jobs must not be 0, and --seed must not be negative")
    if "lymphoma" in (args.only or ()) and args.dlbcl is None:
        parser.error("the lymphoma study needs the path of its table")
    if dlbcl and args.dlbcl:
        try:
            args.dlbcl = so.read_table(args.dlbcl, time="time", event="event")
        except so.SurvoptError as error:
            parser.error(str(error))
    return args


def main(description, studies):
    """Runs each `study(args)` of a paper, and prints its tables as Markdown."""
    args = _options(description, studies)
    print(f"## {description.partition(':')[0]}")
    for name in args.only or studies:
        if name == "lymphoma" and args.dlbcl is None:
            print("\nThe lymphoma study is skipped: give the path of its table.")
            continue
        args.warned = Counter()
        _, warned = _counting_warnings(studies[name], args)
        if warned := warned + args.warned:
            print("\nWarnings, those of tuning included:\n")
            print("\n".join(f"- {n:,} of: {text}" for text, n in warned.most_common()))
    print()


def _counting_warnings(study, *arguments):
    """Small samples often give uneven censoring weights and Buckley-James cycles, so the library's
    warnings are counted by their text, less its numbers. Any other is shown."""
    counts, show = Counter(), warnings.showwarning

    def count(message, category, *place):
        if issubclass(category, so.SurvoptWarning):
            counts[NUMBER.sub("N", str(message))] += 1
        else:
            show(message, category, *place)

    with warnings.catch_warnings():
        warnings.simplefilter("always", so.SurvoptWarning)
        warnings.showwarning = count
        return study(*arguments), counts


def repeat(args, count, study, *settings):
    """`study(rng, *settings)` for `count` seeds, which depend on the settings but not on --jobs."""
    key = [args.seed, *repr(settings).encode()]
    rngs = (np.random.default_rng([k, *key]) for k in range(count))
    runs = Parallel(args.jobs)(delayed(_counting_warnings)(study, rng, *settings) for rng in rngs)
    for _, warned in runs:
        args.warned += warned
    return [result for result, _ in runs]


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
    star = STAR if abs(mean - published) > 2 * error + 0.5 * 10**-digits else ""
    return f"{text} ({published:.{digits}f}){star}"


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def endings(statuses):
    counts = Counter(map(str, statuses)).most_common()
    print("\nThe fits ended as: " + ", ".join(f"{n:,} {status}" for status, n in counts) + ".")
