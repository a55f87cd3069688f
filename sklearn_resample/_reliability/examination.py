"""The one list of checks that every result passes through, and the telling of what they find."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._estimate import Finding
from .._inference.inference import Inference
from . import (
    close_axes,
    degenerate,
    doubtful_scores,
    few_units,
    leaks,
    levels,
    missing,
    real_bias,
    replicates,
    serial,
    smoothness,
    solver_error,
    unaligned,
)
from .evidence import Evidence
from .telling import tell

Examined = TypeVar("Examined", bound=Inference)

OF_THE_TABLE: tuple[Callable[[Inference], Iterator[Finding]], ...] = (
    missing.failed_fits,
    missing.withheld_by_full_fit,
    missing.often_missing,
    missing.needs_one_unit,
    missing.changes_meaning,
    doubtful_scores.unmoved_score,
    doubtful_scores.heavy_tailed_score,
    missing.sometimes_missing,
    missing.noted_by_full_fit,
    solver_error.short_of_optimum,
)
"""These decide the numbers and the notes, so hidden statistics and predictions pass them too."""

OF_THE_RUN: tuple[Callable[[Inference, Evidence], Iterator[Finding]], ...] = (
    real_bias.confirm_bias,
    degenerate.never_moves,
    degenerate.fails_without_a_unit,
    degenerate.beside_a_pole,
    degenerate.jumps_without_a_unit,
    degenerate.seen_range,
    solver_error.known_to_the_family,
    solver_error.noisy_jackknife,
    leaks.uncontrolled_splits,
    few_units.few_groups,
    few_units.few_rows,
    few_units.unweighted_strata,
    smoothness.jumps,
    close_axes.close_axes,
    unaligned.reflected_or_swapped,
    serial.dependent_in_time,
)
"""These need the task or the scheme, and may make a few further fits."""

OF_THE_REPLICATES: tuple[Callable[[Inference], Iterator[Finding]], ...] = (
    levels.default_level,
    replicates.off_centre,
    replicates.dominated,
)


def assessed(inference: Examined) -> Examined:
    """Give the inference the findings that decide its table, unless it has them. It never warns."""
    if inference.findings is None:
        inference.findings = []
        for check in OF_THE_TABLE:
            _add(inference, check(inference))
    return inference


def examine(
    inferences: Collection[Inference], evidence: Evidence | None = None, told: Collection[str] = ()
) -> list[str]:
    """Run every check, and warn of each cause once. Return the causes, for a later ``told``."""
    for inference in map(assessed, inferences):
        for of_run in OF_THE_RUN:
            _add(inference, of_run(inference, evidence) if evidence else ())
        for check in OF_THE_REPLICATES:
            _add(inference, check(inference))
    return tell([(each, finding) for each in inferences for finding in each.findings or ()], told)


def _add(inference: Inference, findings: Iterable[Finding]) -> None:
    """Keep the findings that concern some element. One that is withheld needs no other."""
    assert inference.findings is not None
    for finding in findings:
        if finding.elements is not None:
            finding = replace(finding, elements=np.ravel(finding.elements) & ~inference.withheld)
        if finding.elements is None or finding.elements.any():
            inference.findings.append(finding)
