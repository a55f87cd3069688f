"""Deciding which steps of a model are aligned, and how."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._checks import check_choice
from .._components import MODES, Components, allows
from .._exceptions import warn
from .._families.family import Diagnostics, Step
from .._families.matchers import Directions, Matcher, Scores
from .._model import tree
from .._model.inner_splits import ChoosesByResampling
from .._statistics.fitted_model import FittedModel
from .._statistics.statistic import Statistic
from .._typing import Path
from .aligner import Aligner

DECLARE = (
    "Declare its components with sklearn_resample.Components, as the class attribute "
    "resample_components or as align=Components(...); see 'Your own model' in the manual."
)


def check_align(align: Any) -> None:
    if not isinstance(align, Components):
        check_choice("align", align, ("auto", *MODES, None))


def plan_aligners(
    fit: FittedModel, align: Any, statistics: Sequence[Statistic], keep: bool
) -> list[Aligner]:
    """Return an aligner for each step on whose components a statistic or a kept model depends."""
    if align is None:
        return []
    found = list(_declarations(fit, align))
    explicit = align if isinstance(align, str) and align != "auto" else None
    if explicit and not any(allows(declared, explicit) for *_, declared, _ in found):
        name = type(fit.step(tree.final_path(fit.model)).model).__name__
        if found:
            raise ValueError(
                f"align={explicit!r} does not suit {name}, whose components have no sign. Use "
                "align='permutation' or 'auto'."
            )
        raise ValueError(f"align={explicit!r}, but {name} has no known components. {DECLARE}")
    aligners = []
    for path, on_analysis, declared, own in found:
        users = [s for s in statistics if depends(s, path, on_analysis, declared, fit)]
        if users or (keep and not on_analysis):
            mode = explicit if explicit and allows(declared, explicit) else declared.align
            step = fit.step(path)
            matcher = (
                step.family.alignment.matcher(step, on_analysis)
                if own
                else _declared_matcher(step, declared, mode)
            )
            watched = any(not s.hidden and cares(s, path, mode) for s in users)
            read_later = keep or any(s.path != path for s in users)
            harms = step.family.alignment.free_scale and read_later and _scale_matters(fit, path)
            how = declared, mode, matcher, not own, watched, own and not harms
            aligners.append(Aligner(path, type(step.model), on_analysis, *how))
            if mode == "procrustes" and not on_analysis:
                _check_rotation_is_harmless(fit, path)
    return aligners


def _declarations(fit: FittedModel, align: Any) -> Iterator[tuple[Path, bool, Components, bool]]:
    """Yield (path, on_analysis, components, from_family) for each step that has components.

    ``on_analysis`` is as in ``Aligner``. ``from_family`` is False if the user declared them.
    """
    placed = not isinstance(align, Components)
    parts = dict(tree.parts(fit.model))
    for path, model in parts.items():
        # A selector passes on its columns, whichever way the components inside it point.
        inside = any(isinstance(parts[path[:i]], ChoosesByResampling) for i in range(len(path)))
        if inside or isinstance(model, Pipeline | FrozenEstimator):
            continue
        family, declared = fit.step(path).family, fit.declared(path)
        placed |= declared is align
        if declared is not None:
            yield path, False, _checked(declared, model), False
        elif (known := family.alignment.components(model)) is not None:
            yield path, False, known, True
        if family.alignment.analysis_components is not None:
            yield path, True, family.alignment.analysis_components, True
    if not placed:
        raise ValueError(f"No fitted step has all the attributes in align: {list(align.axes)}.")


def _checked(declared: Any, model: Any) -> Components:
    """Return the user's declaration, or raise an error if it does not suit the fitted model."""
    owner = type(model).__name__
    if not isinstance(declared, Components):
        raise TypeError(f"{owner}.resample_components must be a Components, not {declared!r}.")
    lengths = {}
    for name, axis in declared.axes.items():
        shape = np.shape(getattr(model, name, 0))
        if not -len(shape) <= axis < len(shape):
            raise ValueError(
                f"{name!r} is declared with component axis {axis}, but the fitted {owner} has no "
                "such attribute or no such axis. Correct the declaration."
            )
        lengths[name] = shape[axis]
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The declared axes of {owner} disagree on the number of components: {lengths}. "
            "Correct the declaration."
        )
    return declared


def _declared_matcher(step: Step, declared: Components, mode: str) -> Matcher:
    """Return a matcher of declared components: by their scores if possible, or by an attribute."""
    name = declared.match or next(iter(declared.axes))
    by_attribute = Directions(name, declared.axes[name]).anchored(step.model)
    if declared.match is None and mode != "procrustes" and hasattr(step.model, "transform"):
        by_scores = Scores.on(step.data.given, by_attribute).anchored(step.model)
        if len(by_scores.reference) == len(by_attribute.reference):
            return by_scores
    return by_attribute


def depends(
    statistic: Statistic, path: Path, on_analysis: bool, declared: Components, fit: FittedModel
) -> bool:
    """Whether aligning the components of the step at ``path`` can change the statistic."""
    if statistic.function is not None:
        return not statistic.hidden and not on_analysis
    if statistic.path is None:
        return False
    if statistic.path == path:
        family = fit.step(path).family
        analysed = (
            family.alignment.analysis_components is not None
            and statistic.attribute in family.statistics.derived
        )
        moves = "component" in statistic.kinds or statistic.attribute in declared.axes
        return analysed == on_analysis and (moves or family.alignment.all_move)
    before = (step for step, _ in tree.upstream(fit.model, statistic.path))
    return not on_analysis and any(path[: len(step)] == step for step in before)


def cares(statistic: Statistic, path: Path, mode: str) -> bool:
    """Whether the statistic is misleading if the components at ``path`` cannot be told apart.

    A later step's coefficients are exempt, and so is the k-th eigenvalue, whatever its axis is.
    """
    if statistic.path != path and statistic.is_coefficient:
        return False
    ranked = statistic.path == path and statistic.attribute in Diagnostics.maximised
    return not (ranked and mode == "sign")


def _later_steps(fit: FittedModel, path: Path) -> list[Step]:
    """Return the steps that follow the one which is, or which holds, the part at ``path``."""
    place = next(i for i, step in enumerate([*fit.chain, ()]) if path[: len(step)] == step)
    return [fit.step(step) for step in fit.chain[place + 1 :]]


def _scale_matters(fit: FittedModel, path: Path) -> bool:
    """Whether rescaling the components would change what a later step predicts."""
    if path not in fit.chain:
        return True
    later = _later_steps(fit, path)
    return bool(later) and not later[0].family.alignment.ignores_rotation(later[0].model, True)


def _check_rotation_is_harmless(fit: FittedModel, path: Path) -> None:
    """Warn if a later step would predict otherwise once the components at ``path`` are rotated."""
    source = fit.step(path)
    for step in _later_steps(fit, path):
        if not step.family.alignment.ignores_rotation(
            step.model, source.family.alignment.rescales(source.model)
        ):
            warn(
                f"{type(step.model).__name__} is fitted to components that were rotated towards "
                "the full fit's, and rotation changes it. Its replicates, predictions included, "
                "leave out the uncertainty of the axes. For predictions, set align=None."
            )
            return
