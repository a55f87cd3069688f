"""How often the 95% intervals of ``score_interval(by=...)`` hold: see docs/evaluation.md.

Usage: python benchmarks/subgroup_coverage.py [test sets, default 200] [numbers of designs ...]

A linear model is fitted once. Its true scores are those on a million new rows. The small subgroup
has one column shifted, so that some of its true scores differ from those of the rest.
"""

import sys
import warnings

import numpy as np
from score_coverage import draw
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from timing import show

from sklearn_resample.model_selection import score_interval

SCORES = ["roc_auc", "accuracy", "recall", "neg_log_loss"]
DESIGNS = {
    "15 of 300 rows": (15, 1),
    "40 of 300 rows": (40, 1),
    "6 of 30 groups of 10 rows": (60, 10),
}


def study(n_small, group_size, n_test_sets):
    """Return the coverage of the intervals that are given, and the share withheld, in percent.

    Both have the shape (2, n_scores), for the small subgroup and for its difference from the rest.
    """
    rng = np.random.default_rng(2024)
    model, (X, y, _) = LogisticRegression().fit(*draw(rng, 2000, 0, 1)[:2]), draw(rng, 10**6, 0, 1)
    shift = np.array([0.5, 0, 0])
    rest, small = (np.array([get_scorer(s)(model, x, y) for s in SCORES]) for x in (X, X + shift))
    truth, by, limits = np.array([small, small - rest]), np.arange(300) < n_small, []
    for seed in range(n_test_sets):
        X, y, groups = draw(rng, 300, 0, group_size)
        options = {"scoring": SCORES, "by": by, "groups": groups, "random_state": seed}
        result = score_interval(model, X + np.outer(by, shift), y, **options)
        gap = result.map(lambda scores: scores[0, :, 1] - scores[0, :, 0])
        limits.append([result.interval()[0, :, 1], gap.interval()])
    lower, upper = np.moveaxis(limits, -1, 0)
    covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
    return 100 * np.nanmean(covered, axis=0), 100 * np.isnan(covered).mean(axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for number in sys.argv[2:] or range(len(DESIGNS)):
        label, design = list(DESIGNS.items())[int(number)]
        found = study(*design, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
        for name, covered, withheld in zip([label, "... difference from the rest"], *found):
            cells = (f"{c:.0f}" + f" ({w:.0f})" * bool(w >= 5) for c, w in zip(covered, withheld))
            rows.append([name, *cells])
    title = "Coverage, and in brackets the share that is withheld, in percent"
    show(title, ["Subgroup", *(f"`{score}`" for score in SCORES)], rows)
