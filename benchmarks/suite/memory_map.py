"""A Cox path on a read-only map of a file of genotypes."""

import tempfile

import numpy as np

from suite.cases import outcome
from suite.large import run
from suite.timing import figure, markdown

EFFECTS = 100


def write_genotypes(folder, n, p):
    """Counts of an allele whose frequency lies between 5% and 50%. The first columns matter."""
    rng, signal = np.random.default_rng(0), np.empty(n)
    frequency, effects = rng.uniform(0.05, 0.5, p), rng.normal(scale=0.15, size=EFFECTS)
    one, two = ((256 * q).astype(np.uint8) for q in (1 - (1 - frequency) ** 2, frequency**2))
    with open(f"{folder}/X.npy", "wb") as file:
        header = {"descr": "|i1", "fortran_order": False, "shape": (n, p)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, n, 500):
            draws = np.frombuffer(rng.bytes(min(500, n - start) * p), np.uint8).reshape(-1, p)
            rows = (draws < one).view(np.int8) + (draws < two)
            signal[start : start + 500] = rows[:, :EFFECTS] @ effects
            rows.tofile(file)
    for name, values in zip(("time", "event"), outcome(signal - signal.mean(), rng), strict=True):
        np.save(f"{folder}/{name}.npy", values)


def measure(n=50_000, p=20_000):
    with tempfile.TemporaryDirectory() as folder:
        write_genotypes(folder, n, p)
        result = run("Cox path", folder, "mapped")
    row = [
        f"{n:,} x {p:,}",
        figure(result["seconds"][0]),
        f"{result['gap']:.0e}",
        result["nonzero"],
    ]
    row += [
        figure(result["size"]),
        figure(result["peak"]),
        f"{result['peak'] / result['size']:.2f}",
    ]
    header = [
        "Size",
        "Seconds",
        "Gap",
        "Non-zero",
        "File, MB",
        "Process peak, MB",
        "Peak over file",
    ]
    return markdown(header, [row])
