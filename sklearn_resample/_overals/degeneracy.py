"""Saying where a solution is not the only one."""

from typing import Any

import numpy as np

from .._exceptions import warn
from .solver import OveralsSolution

LEAST_EIGENVALUE = 1e-10


def check_solution(solution: OveralsSolution, undetermined: list[Any], afresh: bool) -> None:
    """Refuse a solution that has too few dimensions, and warn of one that is not unique.

    Ties are reported only for a fit made ``afresh``. The alignment reports a replicate's.
    """
    (eigenvalues,), (tied,) = solution.eigenvalues, solution.tied
    if eigenvalues[-1] < LEAST_EIGENVALUE:
        raise ValueError(
            f"n_components={len(eigenvalues)} is too many: the quantified variables span "
            f"only {np.sum(eigenvalues >= LEAST_EIGENVALUE)} dimension(s). Ask for fewer."
        )
    if solution.collinear[0]:
        warn(
            "Variables within a set are collinear. The eigenvalues and object scores are not "
            "affected, but weights and quantifications are one solution among many. Drop a "
            "redundant variable, or merge rare categories.",
            UserWarning,
        )
    elif undetermined:
        warn(
            f"The data do not determine the quantification of {undetermined!r:.200}: others fit "
            "just as well, so what is reported for them is arbitrary. Ask for fewer components "
            "or copies, or use 'multiple_nominal'.",
            UserWarning,
        )
    if afresh and tied.any():
        warn(
            f"Dimension {tied.argmax() + 1} has just the same eigenvalue as the next, so its "
            "scores and weights are one solution among many. Ask for fewer components.",
            UserWarning,
        )
