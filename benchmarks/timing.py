"""Clocks, data and the plain loop that the speed benchmarks share."""

from statistics import median
from time import perf_counter
from timeit import repeat

import numpy as np
from sklearn.base import clone


def seconds(function, repeats=5):
    """The median time of a call, after one that warms up."""
    function()
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    return median(times)


def side_by_side(first, second, repeats=5):
    """The median of each of two timings, taken in turn so that a busy spell slows both."""
    return map(median, zip(*((first(), second()) for _ in range(repeats))))


def make_data(n, p, seed=0):
    """Ten latent factors and noise, so that ten components are worth extracting."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 10)) * np.linspace(3, 1, 10)
    X = latent @ rng.normal(size=(10, p)) + rng.normal(size=(n, p))
    return X, latent @ rng.normal(size=10) + rng.normal(size=n)


def loop_seconds(model, X, y, n_bootstraps=None, budget=0.5):
    """The time of a plain scikit-learn loop, scaled up from the fits made within the budget."""
    n, rng = len(X), np.random.default_rng(0)
    total, done, start = n_bootstraps or n, 0, perf_counter()
    while done < total and (done < 10 or perf_counter() - start < budget):
        rows = rng.integers(0, n, n) if n_bootstraps else np.arange(n) != done
        clone(model).fit(X[rows], y[rows])
        done += 1
    return (perf_counter() - start) * total / done


def products_seconds(shapes):
    """The best time of bare matrix products, each given as (rows, inner, columns, how often)."""
    rng = np.random.default_rng(0)
    pairs = [(rng.normal(size=(a, b)), rng.normal(size=(b, c)), k) for a, b, c, k in shapes]
    return sum(k * min(repeat(lambda A=A, B=B: A @ B, number=1, repeat=50)) for A, B, k in pairs)


def show(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def ms(time):
    return f"{1000 * time:,.{1 if time < 0.1 else 0}f} ms"


def times(ratio):
    return f"{ratio:,.{2 if ratio < 10 else 0}f}x"
