"""``StandardScaler``, through which a linear model stays linear."""

from sklearn.preprocessing import StandardScaler

from .._typing import Array, Model
from .family import Family, Statistics, Step


class _ScalerStatistics(Statistics):
    def defaults(self, model: Model) -> tuple[str, ...]:
        return tuple(name for name in ("mean_", "scale_") if getattr(model, name) is not None)

    def pull_back(self, step: Step, slope: Array, offset: Array) -> tuple[Array, Array]:
        scaler = step.model
        if scaler.with_std:
            slope = slope / scaler.scale_[..., None, :]
        if scaler.with_mean:
            offset = offset - (slope * scaler.mean_[..., None, :]).sum(axis=-1)
        return slope, offset


SCALER = Family((StandardScaler,), statistics=_ScalerStatistics())
