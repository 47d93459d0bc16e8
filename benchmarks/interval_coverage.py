"""How often 95% intervals hold the true coefficient, and adjusted p-values make a false claim.

Writes its tables into docs/inference-methods.md.

    python benchmarks/interval_coverage.py [PART ...] [--sets N] [--seed N]

With --sets or --seed the tables are only printed. The exit status is 1 if Cox or Gehan misses a
target on a 300 x 100 design of five effects: 90% of the effects covered, 93% to 98% of the zeros,
and at most 1.6 times the true model's width; or if a family-wise error rate is above 7%.
"""

import argparse
import re
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import survopt as so
from survopt import losses
from survopt.analysis.inference.infer import holm
from survopt.losses import Cox, FineGray, Gehan, Weibull
from survopt.penalties import L1

PAGE = Path(__file__).parent.parent / "docs" / "inference-methods.md"
Z = 1.959964


@dataclass(frozen=True)
class Design:
    """Log time is linear in the columns with extreme-value errors, so that Cox's model holds too.

    Attributes:
        adjacent: Whether the five effects are on neighbouring columns, or evenly spread.
        weak: The size of an effect of random sign on every second other column.
        ones: If not 0, the columns are 2 in this share of the rows, and else 0.
        factors: If not 0, so many common factors make two thirds of the variance of each column.
        cluster: The rows of a subject. Half the variance of each column and error is theirs.
        declared: Whether the data name the subjects.
    """

    name: str
    n: int = 300
    p: int = 100
    correlation: float = 0.5
    censored: float = 0.25
    adjacent: bool = False
    weak: float = 0.0
    ones: float = 0.0
    factors: int = 0
    cluster: int = 1
    declared: bool = True

    def normal(self, rng, width):
        own = rng.standard_normal((self.n, width))
        if self.cluster == 1:
            return own
        shared = rng.standard_normal((self.n // self.cluster, width)).repeat(self.cluster, axis=0)
        return (own + shared) / np.sqrt(2)

    def draw(self, rng, competing=False):
        """The data, the coefficients of log time, and the columns of the five effects."""
        X, coef = self.normal(rng, self.p), np.zeros(self.p)
        for k in range(1, self.p):
            X[:, k] = self.correlation * X[:, k - 1] + np.sqrt(1 - self.correlation**2) * X[:, k]
        if self.factors:
            loadings = rng.standard_normal((self.factors, self.p)) * np.sqrt(2 / self.factors)
            X = (X + self.normal(rng, self.factors) @ loadings) / np.sqrt(3)
        if self.ones:
            X = 2.0 * (ndtr(X) < self.ones)
        coef[::2] = self.weak * rng.choice([-1, 1], self.p // 2)
        five = np.arange(5) if self.adjacent else np.arange(5) * (self.p // 5) + 3
        coef[five] = np.linspace(0.3, 0.8, 5) * (
            1 if self.adjacent else np.array([1, -1, 1, -1, 1])
        )
        hazard = -np.log(ndtr(self.normal(rng, 1)[:, 0])) * np.exp(X @ coef)
        other = np.zeros(self.n, bool)
        if competing:  # Fine and Gray's design: the baseline incidence rises to 0.7
            reached = -np.expm1(-hazard) / 0.7
            other = reached >= 1
            hazard = np.where(other, rng.exponential(size=self.n), -np.log1p(-reached * ~other))
        end = rng.exponential(size=self.n)
        end *= np.quantile(hazard / end, 1 - self.censored)
        subject = np.arange(self.n) // self.cluster if self.cluster > 1 and self.declared else None
        seen = hazard <= end
        roles = {"subject": subject, "competing": seen & other if competing else None}
        return so.SurvivalData(X, np.minimum(hazard, end), seen & ~other, **roles), coef, five


SPREAD, ADJACENT = Design("300 x 100"), Design("300 x 100, effects adjacent", adjacent=True)
WIDE, CLUSTERED = Design("200 x 1,000", 200, 1000), Design("100 subjects of 3 rows", cluster=3)
FACTORS = Design("Ten common factors", factors=10)
BOTH = (Cox(), Gehan())
SELECTION = {  # the method, the number of data sets, and each design with its losses
    "debiased": (
        "debiased",
        300,
        [(SPREAD, (*BOTH, Weibull(), FineGray())), (ADJACENT, BOTH), (CLUSTERED, BOTH)],
    ),
    "wide": ("debiased", 200, [(WIDE, BOTH)]),
    "hard": (
        "debiased",
        50,
        [
            (Design("Neighbour correlation 0.9", correlation=0.9), BOTH),
            (FACTORS, BOTH),
            (Design("50 more effects of 0.15", weak=0.15), BOTH),
            (Design("80% censored", censored=0.8), BOTH),
            (Design("Binary columns, 3% positive", ones=0.03), BOTH),
            (Design("15 subjects of 20 rows", cluster=20), BOTH),
            (Design("The same, subjects not named", cluster=20, declared=False), BOTH),
        ],
    ),
    "split": ("split", 100, [(SPREAD, BOTH), (CLUSTERED, (Cox(),))]),
}
FAMILY_WISE = [  # where plain Holm errs too often: the method, design, loss and number of data sets
    ("debiased", SPREAD, Cox(), 200),
    ("debiased", SPREAD, FineGray(), 200),
    ("debiased", CLUSTERED, Cox(), 300),
    ("debiased", FACTORS, Cox(), 200),
    ("debiased", Design("30 subjects of 10 rows", cluster=10), Cox(), 100),
    ("debiased", WIDE, Cox(), 80),
    ("debiased", WIDE, Gehan(), 50),
    ("split", CLUSTERED, Cox(), 60),
]


def inferences(method, count, design, loss, seed):
    """For each data set: the data, the true coefficients, the five effects' columns, the result."""
    for k in range(count):
        data, coef, five = design.draw(np.random.default_rng([seed, k]), loss == FineGray())
        found = so.infer(so.Problem(data, loss, L1(1)), method, seed=k, n_jobs=1, progress=False)
        yield data, -coef if loss.models == "hazard" else coef, five, found


def family_wise(sets, seed, missed):
    """How often a 5% test claims any zero, and the share of the effects that it finds."""
    tests = "Plain Holm errs | and finds | `p_adjusted` errs | and finds"
    yield f"| Method | Design | Loss | Data sets | {tests} |"
    yield "|---|---|---|---|---|---|---|---|"
    for method, design, loss, count in FAMILY_WISE:
        rates, name = [], type(loss).__name__
        for _, coef, five, found in inferences(method, sets or count, design, loss, seed):
            claims = np.array([holm(found.p_value), found.p_adjusted]) < 0.05
            rates.append([claims[:, coef == 0].any(axis=1), claims[:, five].mean(axis=1)])
        (plain, adjusted), (plain_power, power) = np.mean(rates, axis=0)
        figures = f"{plain:.1%} | {plain_power:.0%} | {adjusted:.1%} | {power:.0%}"
        yield f"| {method} | {design.name} | {name} | {sets or count} | {figures} |"
        if adjusted > 0.07:
            missed.append(f"the family-wise error of {name} on {design.name}")


def after_selection(method, count, design, loss, seed):
    """The coverage of the effects and the zeros, the width, and how often plain Holm errs."""
    effects, zeros, widths, false = [], [], [], []
    for data, coef, five, found in inferences(method, count, design, loss, seed):
        true = so.Problem(data.select(support := np.flatnonzero(coef)), loss)
        if (fit := so.solve(true, warn=False)).status != so.Status.DIVERGED:
            errors = so.standard_errors(true, fit)[np.isin(support, five)]
            widths.append([np.nanmean(found.se[five]), np.nanmean(errors)])
        covered = (found.lower <= coef) & (coef <= found.upper)  # no interval counts as a miss
        effects.append(covered[five].mean())
        zeros.append(covered[coef == 0].mean())
        false.append((holm(found.p_value)[coef == 0] < 0.05).any())
    return np.mean(effects), np.mean(zeros), np.divide(*np.nanmean(widths, axis=0)), np.mean(false)


def selection(part, sets, seed, missed):
    method, count, cases = SELECTION[part]
    yield "| Design | Loss | Data sets | Effects covered | Zeros covered | Width | Holm errs |"
    yield "|---|---|---|---|---|---|---|"
    for design, each in cases:
        for loss in each:
            effects, zeros, width, false = after_selection(
                method, sets or count, design, loss, seed
            )
            figures = f"{effects:.1%} | {zeros:.1%} | {width:.2f} | {false:.1%}"
            yield f"| {design.name} | {type(loss).__name__} | {sets or count} | {figures} |"
            met = effects >= 0.9 and 0.93 <= zeros <= 0.98 and width <= 1.6
            if part == "debiased" and design in (SPREAD, ADJACENT) and loss in BOTH and not met:
                missed.append(f"{type(loss).__name__} on {design.name}")


def unpenalised(sets, seed):
    """Three correlated columns, the same model of time, and about 30% of the rows censored."""
    coef = np.array([0.7, 0.0, -0.35])
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3))))
    names = ["Gehan", "Cox", "BuckleyJames", "KSVLeastSquares", "MeanImputedLeastSquares"]
    yield "| Loss | Rows | Coverage of each coefficient | Of its mean estimate | Bias / scatter |"
    yield "|---|---|---|---|---|"
    for name, n in [(name, n) for name in names for n in (100, 1000)]:
        loss, rng, coefs, errors = getattr(losses, name)(), np.random.default_rng([seed, n]), [], []
        for _ in range(sets or 1000):
            X = rng.standard_normal((n, 3)) @ root.T
            event, end = np.exp(X @ coef) * rng.exponential(size=n), rng.exponential(2.5, n)
            problem = so.Problem(so.SurvivalData(X, np.minimum(event, end), event <= end), loss)
            coefs.append(so.solve(problem, warn=False).coef)
            errors.append(so.standard_errors(problem, coefs[-1]))
        truth, mean = -coef if loss.models == "hazard" else coef, np.mean(coefs, axis=0)
        shares = [(np.abs(coefs - at) <= Z * np.array(errors)).mean(axis=0) for at in (truth, mean)]
        cells = [", ".join(f"{share:.1%}" for share in each) for each in shares]
        cells.append(", ".join(f"{b:.2f}" for b in (mean - truth) / np.std(coefs, axis=0)))
        yield f"| {name} | {n:,} | {' | '.join(cells)} |"


def cost(seed):
    """Processor time, each call after a first that compiles."""
    yield "| Loss | `cross_validate`, seconds | Debiased / that | Split / that |"
    yield "|---|---|---|---|"
    data = WIDE.draw(np.random.default_rng(seed))[0]
    for loss in BOTH:
        problem, seconds = so.Problem(data, loss, L1(1)), []
        so.infer(problem, columns=0, seed=0, n_jobs=1)
        for call, *arguments in ([so.cross_validate], [so.infer], [so.infer, "split"]):
            start = time.process_time()
            call(problem, *arguments, seed=0, n_jobs=1, progress=False)
            seconds.append(time.process_time() - start)
        ratios = " | ".join(f"{each / seconds[0]:.2g}" for each in seconds[1:])
        yield f"| {type(loss).__name__} | {seconds[0]:.2g} | {ratios} |"


def main():
    parts, missed = ["unpenalised", *SELECTION, "family-wise", "cost"], []
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; default all")
    parser.add_argument("--sets", type=int, help="the number of data sets")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - {*parts}:
        parser.error(f"there is no part {', '.join(unknown)}")
    warnings.simplefilter("ignore", so.SurvoptWarning)  # every data set counts, warned of or not
    for part in options.parts or parts:
        if part in SELECTION:
            rows = selection(part, options.sets, options.seed, missed)
        elif part == "family-wise":
            rows = family_wise(options.sets, options.seed, missed)
        else:
            rows = cost(options.seed) if part == "cost" else unpenalised(options.sets, options.seed)
        table = ""
        for row in rows:
            print(row, flush=True)
            table += row + "\n"
        if not (options.sets or options.seed):
            before, _, after = re.split(
                f"(<!-- {part} -->.*?<!-- end -->)", PAGE.read_text(), flags=re.S
            )
            PAGE.write_text(f"{before}<!-- {part} -->\n\n{table}\n<!-- end -->{after}")
    return f"Missed: {', '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
