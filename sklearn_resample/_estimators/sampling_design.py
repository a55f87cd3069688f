"""The arguments that say how the data were collected, and the jackknife that they call for."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from .._sample import Sample
from .._schemes.jackknife import Jackknife, RowCodes, choose_jackknife
from .._schemes.replicate_weights import ReplicateWeights
from .._schemes.units import Units, build_units
from .._typing import Data


@dataclass(frozen=True)
class SamplingDesign:
    groups: Data = None
    strata: Data = None
    counts: Data = None
    population_size: Data = None
    replicate_weights: Data = None

    @classmethod
    def taken_from(cls, params: dict[str, Any]) -> SamplingDesign:
        return cls(*(params.pop(field.name, None) for field in fields(cls)))

    def units(self, sample: Sample, sort_groups: bool = False) -> tuple[Sample, Units]:
        design = self.groups, self.strata, self.counts, self.population_size
        return build_units(sample, *design, sort_groups=sort_groups)


@dataclass(frozen=True)
class JackknifeChoice:
    """The options that decide what a jackknife leaves out."""

    design: SamplingDesign
    n_blocks: int | None
    delete: int
    n_resamples: int | None
    replicate_scale: Any
    method: str

    def __post_init__(self) -> None:
        if self.design.replicate_weights is None:
            if self.replicate_scale is not None:
                raise ValueError("replicate_scale needs replicate_weights. Pass both, or neither.")
            return
        given = vars(self.design) | {"n_blocks": self.n_blocks, "n_resamples": self.n_resamples}
        given |= {"replicate_weights": None, "delete": None if self.delete == 1 else self.delete}
        for name in (name for name, value in given.items() if value is not None):
            raise ValueError(
                f"replicate_weights cannot be combined with {name}: the weights already describe "
                f"the whole design. Leave out {name}."
            )
        if self.method not in ("auto", "t"):
            raise ValueError(
                f"replicate_weights cannot be combined with method={self.method!r}: they do not "
                "define a bias to correct for. Use method='auto'."
            )

    def units(self, sample: Sample) -> tuple[Sample, Units]:
        return self.design.units(sample, sort_groups=not (self.n_blocks or self.n_resamples))

    def scheme(
        self, units: Units, twins: RowCodes, seed: int, reweight: bool, weights: Data
    ) -> Jackknife | ReplicateWeights:
        if (table := self.design.replicate_weights) is not None:
            return ReplicateWeights(units, table, self.replicate_scale, weights)
        return choose_jackknife(
            units,
            twins,
            n_blocks=self.n_blocks,
            delete=self.delete,
            n_resamples=self.n_resamples,
            seed=seed,
            reweight=reweight,
        )
