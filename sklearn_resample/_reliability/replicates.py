"""What every result's own replicates give away."""

from collections.abc import Container, Iterable

import numpy as np

from .._exceptions import warn
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.terms import terms_of
from .._typing import Array

_LEAST_TO_JUDGE, _MOST = 20, 0.75


def check_replicates(inferences: Iterable[Inference], rough: Container[str] = ()) -> None:
    """One warning for each cause. The ``rough`` statistics have already had theirs."""
    withheld: dict[str, list[str]] = {}
    for inference in inferences:
        for reason in inference.notes.reasons:
            withheld.setdefault(reason.warning, []).append(_named(inference, reason.elements))
        if not _check_estimate_inside(inference):
            _check_bias(inference)
        if inference.name not in rough:
            _check_dominance(inference)
    for cause, names in withheld.items():
        warn(f"There is no interval or p-value for {' or '.join(names)}. {cause}")


def _named(inference: Inference, elements: Array) -> str:
    if inference.centre.size == 1:
        return repr(inference.name)
    places, terms = np.flatnonzero(elements), terms_of(inference.labels())
    listed = "; ".join(terms[place] for place in places[:5]) + "; ..." * (len(places) > 5)
    return f"{len(places)} element{'s' * (len(places) > 1)} of {inference.name!r} ({listed})"


def _check_estimate_inside(inference: Inference) -> bool:
    """Only the percentile methods can miss their own estimate without meaning to."""
    if not isinstance(inference, BootstrapInference) or len(inference.fits) < _LEAST_TO_JUDGE:
        return False
    method, centre = inference.resolve().method, inference.centre
    far = np.abs(inference.bias) > inference.error + 1e-9 * np.abs(centre)
    if method not in ("percentile", "expanded") or not far.any():
        return False
    # A length that is nearly 0, as the VIP of a useless column is, lies just below its replicates.
    gap = np.maximum(inference.end(0.025, method) - centre, centre - inference.end(0.975, method))
    outside = far & (gap > 0.3 * inference.error)
    if outside.any():
        warn(
            f"The estimate lies outside its own interval for {_named(inference, outside)}, so do "
            "not report that interval. The statistic reacts to repeated rows, as a training or "
            "out-of-bag score does, or it has a large bias. Use the jackknife, or for a score "
            "model_selection.score_interval on a test set."
        )
    return bool(outside.any())


def _check_bias(inference: Inference) -> None:
    # A percentile interval doubles the bias, and so tolerates half as much.
    options = inference.resolve()
    limit = {"percentile": 0.4, "expanded": 0.4, "t": 0.8}.get(options.method)
    if limit is None or not inference.estimate.maximised:
        return
    excess = np.abs(inference.bias) - 2 * inference.monte_carlo_error(options)[0]
    if (excess > limit * inference.error).any():
        warn(
            f"{inference.name!r} has a large bias, for which the {options.method} interval does "
            "not correct, so it will often miss. Use method='auto', which allows for it."
        )


def _check_dominance(inference: Inference) -> None:
    n = np.minimum(inference.n_valid, inference.df + 1)
    if isinstance(inference, BootstrapInference):
        n = inference.n_valid * (inference.n_valid >= _LEAST_TO_JUDGE)
    # Heavy tails alone let the largest of a few replicates hold much of the variance.
    chance = np.log(500 * np.maximum(n, 1) * inference.centre.size) ** 2 / np.maximum(n - 2, 1e-9)
    share = inference.largest_share()
    dominated = (
        (share > np.maximum(_MOST, 2 * chance / (1 + 2 * chance))) & (inference.error > 0) & (n > 4)
    )
    # A coefficient that is nearly always exactly 0 has nothing for an outlier to distort.
    dominated &= inference.centre != 0
    # Among the many elements of a spectrum, some always rest on one sample.
    if dominated.mean() > (0 if dominated.size <= 30 else 1 / 3):
        warn(
            f"One replicate holds most of the variance of {_named(inference, dominated)}, so the "
            "standard error rests on a single row, group or resample. Look for an outlier with "
            "influence(), or for a fit that went astray in replicates."
        )
