"""What is asked of a stored object. The answers are plain arrays, which any release can read."""

import numpy as np
import pandas as pd
from sklearn.base import clone, is_regressor
from sklearn.model_selection import BaseCrossValidator

from sklearn_resample import (
    OVERALS,
    BootstrapEstimator,
    HomogeneityAnalysis,
    JackknifeEstimator,
    ResampleResult,
)
from sklearn_resample.model_selection import PressCurve

COLUMNS = ["estimate", "standard_error", "lower", "upper"]


def ask(stored, new=None, refits=()):
    """``new`` holds rows to predict. ``refits`` names the requests that make further fits."""
    if isinstance(stored, JackknifeEstimator | BootstrapEstimator):
        return of_wrapper(stored, new, refits)
    if isinstance(stored, ResampleResult):
        return of_result(stored, refits)
    if isinstance(stored, OVERALS | HomogeneityAnalysis):
        return of_overals(stored, new)
    if isinstance(stored, PressCurve):
        best = [stored.best(), stored.best("one_standard_error")]
        return {"table": stored.table[["press", "standard_error", "rmsecv"]], "best": best}
    if isinstance(stored, BaseCrossValidator):
        return {"splits": [list(split) for split in stored.split(*new)]}
    return {"value": stored}


def of_result(result, refits=()):
    names = ["name", "estimate", "bias", "corrected", "standard_error", "df"]
    found = {name: getattr(result, name) for name in names}
    found["interval"], found["summary"] = result.interval(), result.summary(0.8)[COLUMNS]
    found["covariance"] = result.covariance()
    if not hasattr(result, "influence"):  # the delta method
        return found | {"corrected interval": result.interval(0.9, "corrected")}
    found |= {name: getattr(result, name) for name in ("replicates", "pseudo_values", "n_valid")}
    found["failures"] = len(result.failures)
    found["monte carlo"] = result.monte_carlo_error.standard_error
    try:
        found["influence"] = result.influence()
    except ValueError:
        found["influence"] = "refused"
    if not hasattr(result, "extend"):
        try:
            return found | {"tukey": result.interval(0.9, "tukey", alternative="less")}
        except ValueError:  # under replicate weights
            return found | {"tukey": "refused"}
    found["probabilities"], found["basic"] = result.probabilities, result.interval(0.8, "basic")
    for method in {"bca", "studentized"} & set(refits):
        found[method] = result.interval(0.8, method)
    if "extend" in refits:
        found["extended"] = result.extend(2).replicates
    return found


def of_wrapper(wrapper, new, refits):
    found = {"model": of_model(wrapper.estimator_, new), "failures": wrapper.failures_}
    found["alignment"] = wrapper.alignment_[["reflected", "match", "swapped"]]
    for number, (name, result) in enumerate(wrapper.results_.items()):
        found[name] = of_result(result, () if number else refits)
    if wrapper.results_:
        found["summary"] = wrapper.summary()[COLUMNS]
    if hasattr(wrapper, "coef_interval_"):
        found["coef_interval_"] = wrapper.coef_interval_
    if wrapper.keep_estimators:
        found["kept"] = [kept and of_model(kept, new) for kept in wrapper.estimators_[:3]]
        found["n_kept"] = len(wrapper.estimators_)
    if new is not None and is_regressor(wrapper):
        one_at_a_time = getattr(wrapper, "delete", 1) == 1
        for kind in ("mean", "observation") if one_at_a_time else ("mean",):
            found[kind] = wrapper.predict_interval(new, kind, confidence_level=0.7)
        if one_at_a_time:  # the releases let the mean's interval stick out of the observation's
            both = np.concatenate([found["mean"], found["observation"]], axis=-1)
            found["observation"] = np.stack([both.min(axis=-1), both.max(axis=-1)], axis=-1)
    return found


def of_model(model, new):
    if isinstance(model, OVERALS | HomogeneityAnalysis):
        return of_overals(model, new)
    found = {"class": type(clone(model)).__name__, "cv": repr(getattr(model, "cv", None))}
    for method in ("predict_proba", "predict", "transform"):
        if new is not None and hasattr(model, method):
            return found | {method: getattr(model, method)(new)}
    return found


def of_overals(model, new):
    names = [
        *("eigenvalues_", "loss_", "quantifications_", "category_coordinates_", "centroids_"),
        *("weights_", "component_loadings_", "discrimination_measures_", "n_profiles_"),
    ]
    found = {name: getattr(model, name) for name in names}
    return found | {"scores": model.transform(new), "names": model.get_feature_names_out()}


def flattened(value, path=""):
    """A dict from path to an array of floats or of text."""
    if isinstance(value, list):
        value = {"length": len(value), **dict(enumerate(value))}
    elif isinstance(value, pd.Series | pd.DataFrame):
        labels = [repr(label) for axis in value.axes for label in axis.tolist()]
        value = {"labels": np.array(labels, dtype=str), "values": value.to_numpy()}
    if isinstance(value, dict):
        parts = (flattened(item, f"{path}/{key}") for key, item in value.items())
        return {key: array for part in parts for key, array in part.items()}
    array = np.asarray(value)
    return {path: array.astype(float if array.dtype.kind in "biuf" else str)}
