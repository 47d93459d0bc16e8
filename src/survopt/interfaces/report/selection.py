"""What the report says of a fit that is one of many minimisers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.interfaces.plots.solution_set import plot_solution_set
from survopt.interfaces.report.markup import MOST_PLOTTED, bullets, figure, height_for, table, tag
from survopt.interfaces.report.study import Study

MOST_SETS = 20


def in_a_word(study: Study) -> str | None:
    if (found := study.solution_set) is None:
        return None
    return {True: "unique", False: "not unique", None: "undecided"}[found.unique]


def caution(study: Study) -> str:
    """A line for the top of the page, if the choice of minimiser changes the selection."""
    found = study.solution_set
    if found is None or "sometimes" not in found.selected:
        return ""
    return tag("aside", found.verdict(study.solution.canonical))


def other_minimisers(study: Study) -> Iterator[str]:
    found, fit = study.solution_set, study.solution
    if found is None or found.unique is not False:
        return
    yield tag("p", found.verdict(fit.canonical))
    if found.message:
        return
    yield tag(
        "p",
        "Other coefficients fit these data exactly as well. A covariate that is selected only "
        "sometimes is in some of those fits and not in others, so the data do not say whether it "
        "belongs in the model. These ranges are not confidence intervals.",
    )
    names, moving = fit.problem.data.column_labels, np.flatnonzero(found.lower < found.upper)
    moving = moving[np.argsort(found.selected[moving] == "always", kind="stable")]
    ends = {"This fit": fit.coef, "Least": found.lower, "Greatest": found.upper}
    yield table(
        {
            "Covariate": [names[k] for k in moving],
            "Selected": found.selected[moving].tolist(),
            **{heading: [f"{x:.4g}" for x in values[moving]] for heading, values in ends.items()},
        }
    )
    if sets := found.exchangeable:
        more = f" The first {MOST_SETS} of {len(sets):,} are listed." * (len(sets) > MOST_SETS)
        yield tag("p", f"These sets of covariates can trade their effect among themselves.{more}")
        yield bullets([", ".join(names[k] for k in each) for each in sets[:MOST_SETS]])
    yield figure(
        partial(plot_solution_set, found, fit=fit, most=MOST_PLOTTED),
        "The range of each coefficient over all the minimisers. The dots are this fit.",
        height_for(int(np.count_nonzero(found.selected != "never"))) + 0.5,
    )
