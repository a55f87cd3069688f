"""Which elements have no honest error bar, and what the table says about each element."""

import numpy as np

from .._estimate import Estimate, Withheld
from .._typing import Array

_IF_MISSING = (
    "That happens when a category rests on one or two rows or groups. Merge rare categories, or "
    "use the bootstrap with scheme='bayesian', which never loses one. If an absent entry means "
    "0, let your statistic return 0 for it."
)


class Notes:
    def __init__(self, estimate: Estimate, fits: Array, failed: Array, most_missing: float) -> None:
        """``failed`` numbers the fits with an error. A fit that gave some values is not lost."""
        self.remarks = estimate.remarks
        self.n_fits, self.size = len(fits), fits.shape[1]
        self.missing, self.n_lost = np.zeros(self.size, dtype=np.int64), 0
        if np.isnan(fits.sum()):
            self.n_lost = int(np.isnan(fits[failed]).all(axis=1).sum())
            self.missing = (np.isnan(fits).sum(axis=0) - self.n_lost) * ~np.isnan(estimate.centre)
        too_often = self.missing > most_missing * (self.n_fits - self.n_lost)
        conditional = Withheld(
            too_often,
            "missing from too many resamples",
            "They are missing from some resamples, and an interval from the others would hold "
            f"only on the condition that they are present. {estimate.if_missing or _IF_MISSING}",
        )
        reasons = [*estimate.withheld, conditional, *_unmoved_scores(estimate, fits)]
        self.withheld = np.zeros(self.size, dtype=bool)
        self.reasons: list[Withheld] = []
        """Each withheld element is in the first reason that applies."""
        for reason in reasons:
            if (elements := reason.elements.ravel() & ~self.withheld).any():
                self.reasons.append(Withheld(elements, reason.note, reason.warning))
                self.withheld |= elements

    def column(self, unconverged: Array) -> list[str]:
        notes = [
            f"conditional: missing from {n} of {self.n_fits} resamples" if n else ""
            for n in self.missing
        ]
        for note, elements in {**self.remarks, "the solver has not converged": unconverged}.items():
            for place in np.flatnonzero(elements):
                notes[place] = note
        for reason in self.reasons:
            for place in np.flatnonzero(reason.elements):
                notes[place] = reason.note
        failed = f"{self.n_lost} of {self.n_fits} resamples failed" if self.n_lost else ""
        return ["; ".join(filter(None, (note, failed))) for note in notes]


def _unmoved_scores(estimate: Estimate, fits: Array) -> list[Withheld]:
    """A score at one of its bounds has an exact limit. One that is stuck elsewhere has none."""
    if estimate.n_trials is None:
        return []
    low, high = map(np.ravel, estimate.bounds)
    inside = (low + 1e-12 < estimate.centre) & (estimate.centre < high - 1e-12)
    stuck = np.fmax.reduce(fits) - np.fmin.reduce(fits) < 1e-12
    warning = (
        "The score is the same in every resample, as it is for a model that makes no error, or "
        "never predicts one of the classes. "
        "Report the recall of each class, which gets an exact limit."
    )
    return [
        Withheld(inside & stuck & (estimate.centre != 0), "the same in every resample", warning)
    ]
