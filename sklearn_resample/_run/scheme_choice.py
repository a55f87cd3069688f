"""From the user's options to a bootstrap scheme, with any small jackknife that the choice needs."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_choice
from .._inference.bootstrap_inference import check_method
from .._inference.jackknife_inference import JackknifeInference
from .._sample import Sample
from .._schemes.blocks import Blocks, Circular, Stationary, best_block_length
from .._schemes.bootstrap import (
    Bayesian,
    Bootstrap,
    HalfSampling,
    Multinomial,
    Rescaled,
    WholeRescaled,
)
from .._schemes.fixed_design import FixedDesign, Residual, Wild
from .._schemes.pilots import leave_out_by_stratum, leave_stretches_out, merged_strata
from .._schemes.time_order import in_order_of_time
from .._schemes.units import Units
from .bootstrap_run import BootstrapRun
from .jackknife_run import pilot
from .runner import Runner

_KINDS = (Multinomial, Rescaled, HalfSampling, Bayesian, Circular, Stationary, Residual, Wild)


SCHEMES: dict[str, type[Bootstrap]] = {"auto": Multinomial} | {kind.name: kind for kind in _KINDS}

_ENOUGH = 0.95**2
"""The share of the variance below which the plain bootstrap is not used unasked."""
_MOST_STRETCHES = 500


def scheme_named(name: str) -> type[Bootstrap]:
    check_choice("scheme", name, SCHEMES)
    return SCHEMES[name]


@dataclass(frozen=True)
class SchemeChoice:
    """The options that decide how a bootstrap draws. Making one checks them."""

    name: str
    units: Units
    n_resamples: int
    seed: int
    method: str = "auto"
    block_length: Any = "auto"

    def __post_init__(self) -> None:
        check_method(self.kind, self.method)
        units, counted = self.units, self.units.counts.max() > 1
        given = {"groups": units.groups, "strata": units.strata, "counts": counted or None}
        for argument, reason in self.kind.refuses.items():
            if given[argument] is not None:
                also = " or stratify=True" * (argument == "strata")
                raise ValueError(
                    f"scheme={self.name!r} cannot be combined with {argument}{also}: {reason}. "
                    f"Leave out {argument}, or use another scheme."
                )
        if units.population is not None and not (self._automatic or self.kind.rescales):
            raise ValueError(
                f"scheme={self.name!r} cannot be combined with population_size: it assumes an "
                "infinite population. Use scheme='rescaled'."
            )
        if self.kind.needs_weights and units.strata is not None and self._kept(self.kind) < 0.8:
            raise ValueError(
                f"scheme={self.name!r} cannot be combined with strata this small: its standard "
                "errors would be far too low. Use scheme='rescaled'."
            )
        self._check_block_length()

    @property
    def kind(self) -> type[Bootstrap]:
        return scheme_named(self.name)

    @property
    def _automatic(self) -> bool:
        return self.name == "auto"

    def units_of(self, sample: Sample) -> Units:
        """Return the units, which are numbered in order of time if the scheme draws blocks."""
        return in_order_of_time(self.units, sample.index) if self.kind.serial else self.units

    def start(
        self,
        runner: Runner,
        sample: Sample,
        n_inner: int = 50,
        weighted: bool = False,
        residuals: Callable[[], dict[str, Any]] | None = None,
    ) -> BootstrapRun:
        """Return a run of the chosen scheme, in which no resample has been fitted yet.

        ``weighted`` says that weights reach the statistic. ``residuals`` returns the fields of a
        scheme that keeps X fixed, and is None for a plain function.
        """
        kind, units, more, of_strata = self.kind, self.units, {}, {}
        if issubclass(kind, FixedDesign):
            if residuals is None:
                raise ValueError(
                    f"scheme={self.name!r} draws the residuals of a model, which a plain function "
                    "does not have. Use BootstrapEstimator, with your function among statistics."
                )
            more = residuals()
        elif issubclass(kind, Blocks):
            more = {"block_length": self._block_length(runner, kind)}
        elif (merged := merged_strata(units)) is not None:
            scheme = leave_out_by_stratum(units, merged, self.seed)
            of_strata = pilot(runner, scheme, "the variance of each stratum")
        visible = [of_strata[name] for name in runner.task.visible if of_strata]
        if kind.rescales or (self._automatic and self._falls_short(visible)):
            kind = Rescaled if weighted and units.population is None else WholeRescaled
        draws = kind(units, self.n_resamples, self.seed, **more)
        return BootstrapRun(
            runner.given, draws, runner.options, sample, n_inner, of_strata=of_strata
        )

    def _kept(self, kind: type[Bootstrap]) -> float:
        """Return the share of a mean's true variance that this scheme's replicates would have."""
        sizes = self.units.stratum_sizes
        return float(np.average(kind(self.units, 0, 0).shortfall(sizes), weights=sizes))

    def _falls_short(self, of_strata: list[JackknifeInference]) -> bool:
        """Return whether the plain bootstrap's variance is too far off to be used unasked.

        ``of_strata`` has, for each statistic, a jackknife that tells each stratum's variance.
        """
        units, sizes = self.units, self.units.stratum_sizes
        if units.population is not None:
            return True
        if units.strata is None and self.method != "auto":
            return False  # the few-unit methods of the user's choice assume the plain bootstrap
        if not Multinomial(units, 0, 0).by_observation or (1 - 1 / sizes).min() >= _ENOUGH:
            return False
        if not of_strata or self._kept(Multinomial) < _ENOUGH:
            return True
        merged = np.asarray(merged_strata(units))
        kept = np.bincount(merged, sizes - 1) / np.bincount(merged, sizes)
        return any(((kept - _ENOUGH) @ each.variances < 0).any() for each in of_strata)

    def _check_block_length(self) -> None:
        length, n = self.block_length, len(self.units)
        whole = issubclass(self.kind, Blocks) and not self.kind.varies_length
        if isinstance(length, str) and length == "auto":
            if self.kind.serial and n < 8:
                raise ValueError(f"{n} {self.units.noun}s are too few to choose a block_length.")
        elif not self.kind.serial:
            raise ValueError(
                f"block_length cannot be combined with scheme={self.name!r}, which has no blocks. "
                "Use scheme='circular' or 'stationary'."
            )
        elif not (
            isinstance(length, Real)
            and not isinstance(length, bool)
            and 1 <= float(length) <= n / 2
            and (not whole or float(length).is_integer())
        ):
            raise ValueError(
                f"block_length must be 'auto' or a {'whole ' * whole}number from "
                f"1 to half of the {n} {self.units.noun}s, not {length!r}."
            )

    def _block_length(self, runner: Runner, kind: type[Blocks]) -> float:
        """Return the user's block length, or choose one from the influence of each period."""
        length, n = self.block_length, len(self.units)
        if isinstance(length, str):
            n_stretches = min(n, _MOST_STRETCHES)
            scheme = leave_stretches_out(self.units, np.arange(n), n_stretches)
            found = pilot(runner, scheme, "the choice of block_length")
            if not found:
                raise ValueError("block_length='auto' needs a statistic. Give it as a number.")
            influence = np.hstack([found[name].fits for name in runner.task.visible or found])
            length = best_block_length(influence, kind.varies_length) * n / n_stretches
            length = round(min(max(length, 1), n / 4))
        return int(length) if length == int(length) else float(length)
