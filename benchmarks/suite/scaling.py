"""Time and peak memory as the data grow."""

from functools import partial

import numpy as np

import survopt as so
from suite.large import run, simulated
from suite.timing import best_time, figure, markdown
from survopt.losses import AdditiveHazards, Cox, Gehan

PAIRS = [
    (["Gehan fit", "Cox fit"], (100_000, 50), (1_000_000, 50)),
    (["Gehan path"], (500, 5000), (500, 50_000)),
]


PREDICTION_SHAPES = [(3000, 10), (30_000, 10)]


def predict(model, data, times):
    return model.median_time(data), model.survival(data, times)


def restricted_mean(model, data, times):
    return model.restricted_mean(data, times[-1])


PREDICTIONS = {
    "Additive hazards, predict": (AdditiveHazards(), predict),
    "Additive hazards, evaluate": (AdditiveHazards(), partial(so.evaluate, seed=0)),
    "Additive hazards, restricted mean": (AdditiveHazards(), restricted_mean),
    "Cox, restricted mean": (Cox(), restricted_mean),
    "Gehan, restricted mean": (Gehan(), restricted_mean),
}


def prediction_rows():
    """A model is fitted to the rows that it predicts, so its curve's steps grow with them."""
    for name, (loss, work) in PREDICTIONS.items():
        seconds = []
        for n, p in PREDICTION_SHAPES:
            data = so.datasets.simulate(n, p, seed=0).data
            problem, times = so.Problem(data, loss), np.quantile(data.time, [0.25, 0.5, 0.75])
            job = partial(work, so.Model(problem, so.solve(problem)), data, times)
            job()  # loads the kernels
            seconds.append(best_time(job)[0])
            growth = figure(seconds[-1] / seconds[0])
            yield [name, f"{n:,} x {p:,}", figure(seconds[-1]), growth, "", "", ""]


def measure():
    rows = []
    for jobs, *shapes in PAIRS:
        results = {}
        for shape in shapes:
            with simulated(*shape) as folder:
                results |= {(job, shape): run(job, folder) for job in jobs}
        for job in jobs:
            for n, p in shapes:
                result = results[job, (n, p)]
                (seconds,), (first,) = result["seconds"], results[job, shapes[0]]["seconds"]
                times = [figure(seconds), figure(seconds / first), f"{result['gap']:.0e}"]
                memory = [figure(result["peak"]), f"{result['growth'] / result['size']:.2f}"]
                rows.append([job, f"{n:,} x {p:,}", *times, *memory])
    header = ["Work", "Size", "Seconds", "Times the smaller", "Gap"]
    return markdown([*header, "Process peak, MB", "Memory over X"], [*rows, *prediction_rows()])
