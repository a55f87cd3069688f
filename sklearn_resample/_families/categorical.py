"""OVERALS and homogeneity analysis in the wrappers."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._components import Components
from .._overals.estimator import OVERALS, HomogeneityAnalysis, start_from
from .._overals.layout import Coded, as_table
from .._overals.outputs import Outputs, outputs_of, stacked_quantifications
from .._overals.profiles import Indicators, Profiles
from .._typing import Array, Data, Model
from .family import Alignment, Derived, Diagnostics, Family, Fitting, Statistics, Step
from .matchers import Matcher, Reindex, by_keys, is_block


class _ObjectScores(Matcher):
    """Compares dimensions by the correlation of their object scores on the full sample."""

    def __init__(self, reference: Step) -> None:
        full, data = outputs_of(reference.model), reference.data
        profiles = Profiles.for_layout(as_table(data.given), full.layout)
        between = Indicators(full.layout, profiles).tables(profiles.totals(data.weights)).between
        values, vectors = np.linalg.eigh(between[0])
        self.layout, self.q, self.root = full.layout, full.q, vectors * np.sqrt(values.clip(0))

    def coordinates(self, subject: Model, reindex: Reindex) -> Array:
        outputs = _outputs(subject)
        projection = outputs.projection.swapaxes(-1, -2)
        if outputs.layout is not self.layout:
            projection = by_keys(outputs.layout.keys, self.layout.keys).apply(projection, -1, 0)
        if reindex is not None:  # a variable that was recoded says nothing about the signs
            same, projection = reindex(np.ones(subject.n_features_in_)), projection.copy()
            for term in self.layout.terms:
                projection[..., term.active] *= same[term.variable.position]
        return projection @ self.root


def _outputs(model: Model) -> Outputs:
    return model.outputs if is_block(model) else outputs_of(model)


def _same_variable(theirs: pd.Series, mine: pd.Series, categories: pd.Index) -> bool:
    """Whether two fits' earlier steps code a variable alike, given the same rows.

    A few rows may differ, as when bins or imputed values move, but not a whole category.
    """
    if not len(categories):
        return not theirs.astype(float).corr(mine.astype(float)) < 0.9
    old, new = (categories.astype(object).get_indexer(c.astype(object)) for c in (theirs, mine))
    old, new = old[new >= 0], new[new >= 0]
    return len(new) > 0 and not (np.bincount(new, old != new) > 0.9 * np.bincount(new)).any()


def _quantifications(step: Step) -> Any:
    outputs = _outputs(step.model)
    return (
        outputs.flat_quantifications() if is_block(step.model) else stacked_quantifications(outputs)
    )


class _CategoricalStatistics(Statistics):
    axes: ClassVar = {
        **dict.fromkeys(("eigenvalues_", "canonical_correlations_"), ("component",)),
        **dict.fromkeys(
            ("weights_", "component_loadings_", "discrimination_measures_", "loss_"),
            ("index", "component"),
        ),
        **dict.fromkeys(("category_coordinates_", "centroids_"), ("index", "component")),
    }
    derived: ClassVar = {"quantifications_": Derived(_quantifications, ("index",))}
    absence = (
        "Those resamples lack a category, or leave its variable constant. Merge rare categories, "
        "or use the bootstrap with scheme='bayesian', which loses none."
    )

    def category_codes(self, model: Model, X: Data) -> Iterator[tuple[Array, int]]:
        table = as_table(X)
        for variable in (term.variable for term in outputs_of(model).layout.terms):
            if len(categories := variable.categories.astype(object)):
                coded = Coded.of(variable.name, table.iloc[:, variable.position])
                places = categories.get_indexer(coded.labels.astype(object))
                yield np.append(places, -1)[coded.codes], len(categories)

    def on_a_line(self, model: Model, attribute: str | None) -> list[Any]:
        terms = outputs_of(model).layout.at("numerical")
        return [] if attribute == "centroids_" else [term.label for term in terms]

    def within_one(self, model: Model) -> tuple[str, ...]:
        return ("eigenvalues_", "loss_")

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("eigenvalues_", "quantifications_")[: 1 + bool(model.quantifications_)]


class _CategoricalAlignment(Alignment):
    all_move = categorical = True

    def components(self, model: Model) -> Components:
        signed = dict.fromkeys(("coordinates", "cross", "projection"), 1)
        return Components(signed, {"eigenvalues_": 0, "set_squares": 1})

    def matcher(self, reference: Step, on_analysis: bool) -> Matcher:
        return _ObjectScores(reference).anchored(reference.model)

    def finish(self, step: Step, matcher: Any) -> None:
        outputs = _outputs(step.model)
        if outputs.layout is not matcher.layout:  # else it started oriented, from the full fit
            outputs.orient(by_keys(matcher.layout.keys, outputs.layout.keys).apply(matcher.q, 0, 0))

    def holder(self, model: Model) -> Outputs:
        return _outputs(model)

    def recoded(self, reference: Model, theirs: Data, mine: Data) -> set[Any]:
        theirs, mine = as_table(theirs), as_table(mine)
        return {
            term.label
            for term in outputs_of(reference).layout.terms
            if (name := term.variable.name) in mine
            and not _same_variable(theirs[name], mine[name], term.variable.categories)
        }


class _CategoricalFitting(Fitting):
    def counts_as_weights(self, model: Model, n_rows: int, n_observations: int) -> bool:
        return True


class _CategoricalDiagnostics(Diagnostics):
    maximised = (*Diagnostics.maximised, "discrimination_measures_", "loss_")

    def is_exact(self, model: Model) -> bool:
        return getattr(model, "tol", 0) <= 1e-9

    def remark(self, model: Model, attribute: str) -> str | None:
        """Note that missing values raise the eigenvalues: a row in fewer sets is easier to fit."""
        outputs = outputs_of(model)
        incomplete = outputs.mass[outputs.layout.constants].min() < 0.99
        raised = incomplete and attribute in ("eigenvalues_", "canonical_correlations_")
        return "raised by missing values" if raised else None


CATEGORICAL = Family(
    (OVERALS, HomogeneityAnalysis),
    statistics=_CategoricalStatistics(),
    alignment=_CategoricalAlignment(),
    fitting=_CategoricalFitting(start_from),
    diagnostics=_CategoricalDiagnostics(),
)
