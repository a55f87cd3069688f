"""Turning findings into warnings."""

from collections.abc import Collection, Iterable

import numpy as np

from .._estimate import Finding
from .._exceptions import warn
from .._inference.inference import Inference
from .._inference.terms import terms_of
from .._typing import Array


def tell(found: Iterable[tuple[Inference, Finding]], told: Collection[str] = ()) -> list[str]:
    """Warn once of each cause that is not among ``told``, and return all the causes."""
    causes: dict[str, list[tuple[Inference, Finding]]] = {}
    for inference, finding in found:
        if finding.warning:
            causes.setdefault(finding.warning, []).append((inference, finding))
    for cause, cases in causes.items():
        if cause not in told:
            names = [_named(inference, finding.elements) for inference, finding in cases]
            if cases[0][1].withholds:
                warn(f"There is no interval or p-value for {' or '.join(names)}. {cause}")
            else:
                warn(cause.replace("{elements}", " and ".join(names)))
    return list(causes)


def _named(inference: Inference, elements: Array | None) -> str:
    if elements is None or inference.centre.size == 1:
        return repr(inference.name)
    places, terms = np.flatnonzero(elements), terms_of(inference.labels())
    listed = "; ".join(terms[place] for place in places[:5]) + "; ..." * (len(places) > 5)
    return f"{len(places)} element{'s' * (len(places) > 1)} of {inference.name!r} ({listed})"
