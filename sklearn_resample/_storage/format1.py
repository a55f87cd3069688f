"""Opening format 1, whose pickles name private classes that have since moved or gone."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.model_selection import check_cv

State = dict[str, Any]

_PUBLIC = {
    "_components": "Components",
    "_exceptions": "ResampleError ResampleWarning",
    "_fronts.bootstrap_estimator": "BootstrapEstimator",
    "_fronts.jackknife_estimator": "JackknifeEstimator",
    "_fronts.functions": "bootstrap jackknife",
    "_overals.estimator": "OVERALS HomogeneityAnalysis",
    "_results.base": "ResampleResult",
    "_results.bootstrap": "BootstrapResult",
    "_results.delta": "DeltaResult",
    "_results.jackknife": "JackknifeResult",
    "_selection.press": "PressCurve pls_press",
    "_selection.report": "validation_report",
    "_selection.splitters": "BootstrapSplit HalfSplit",
}
_PRIVATE = {
    "_fronts.prediction": "Residuals",
    "_model.splitter": "Ledger",
    "_overals.layout": "Layout Term",
    "_overals.variables": "Variable",
    "_results.base": "IntervalOptions",
    "_results.bootstrap": "Draws",
    "_sample": "Sample",
    "_schemes.jackknife": "Layout",
    "_schemes.units": "Units",
    "_statistics.estimate": "Estimate",
    "_multinomial.table": "TableRecipe",
    "_wiring.bootstrap_run": "BootstrapRun Plan",
    "_wiring.function_job": "FunctionRecipe",
    "_wiring.model_job": "ModelRecipe",
    "_wiring.study": "Record Settings",
}
_OVERALS_ARRAYS = "coordinates cross projection q mass means set_squares collinear"


class _OldSplitter:
    """Stands in for the splitter that format 1 left in fitted searches, as the user's ``cv``."""

    cv: Any

    def __getattr__(self, name: str) -> Any:
        if name not in ("split", "get_n_splits"):
            raise AttributeError(name)
        return getattr(check_cv(self.cv), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return check_cv, (self.cv,)


def register_old_names(public: Mapping[str, Any]) -> None:
    """Make the module names of format 1 importable, given today's public objects by name.

    Pickle imports the package before it looks for a module, so the old modules need no files.
    Those of them that still exist must have been imported already.
    """
    for old, names in _PUBLIC.items():
        _register(old, {name: public[name] for name in names.split()})
    for old, names in _PRIVATE.items():
        _register(old, {name: type(name, (), {}) for name in names.split()})
    _register("_model.splitter", {"UnitSplit": _OldSplitter})
    _register("_model.inner_splits", {"_RidgeCV": RidgeCV, "_RidgeClassifierCV": RidgeClassifierCV})


def _register(old: str, members: dict[str, Any]) -> None:
    """Add the members to the module of this name, which is made up if there is none."""
    name = f"sklearn_resample.{old}"
    module = sys.modules.setdefault(name, ModuleType(name))
    for member, value in members.items():
        vars(module).setdefault(member, value)


def migrate(state: State, tag: str) -> State:
    """Turn the format-1 state of any public object into format 2."""
    migration = _Migration(tag)
    if "_estimate" in state:
        return {"_inference": migration.inference(state)}
    if "_coordinates" in state:
        return migration.overals(state)
    if state.get("_residuals") is not None:
        state["_residuals"] = migration.record("residuals", state["_residuals"])
    return state


class _Migration:
    """Each method returns the format-2 record, a tagged dict, for one kind of old object."""

    def __init__(self, tag: str) -> None:
        self.tag = tag

    def record(self, name: str, old: Any = None, /, **changes: Any) -> State:
        """Return a record of this stored name, with the fields of ``old`` and the changes."""
        return {self.tag: name, **getattr(old, "__dict__", {}), **changes}

    def inference(self, old: State) -> State:
        common = {
            "estimate": self.record("estimate", old["_estimate"]),
            "values": old["_values"],
            "options": self.record("interval options", old["_options"]),
            "failures": tuple(old["_failures"]),
        }
        if "_layout" in old:
            layout = self.record("jackknife layout", old["_layout"])
            return self.record("jackknife", layout=layout, **common)
        if "_root" in old:
            return self.record("delta", root=old["_root"], curvature=old["_curvature"], **common)
        run = self.run(old["_source"])
        return self.record("bootstrap", scheme=run["scheme"], source=run, **common)

    def run(self, old: Any) -> State:
        plan, units = old.plan, self.record("units", old.units)
        name = "exact " * plan.exact + plan.scheme
        scheme = {"n_resamples": old.record.n_fits, "seed": plan.seed, "factor": plan.factor}
        return self.record(
            "bootstrap run",
            task=old.recipe and self.task(old.recipe),
            scheme=self.record(name, units=units, **scheme),
            options=self.record("run options", old.settings),
            n_inner=plan.n_inner,
            sample=self.record("sample", old.sample),
            estimates={name: self.record("estimate", e) for name, e in old.estimates.items()},
            config=old.config,
            replicates=self.record("replicates", old.record),
            accelerations=vars(old)["_accelerations"],
            inner=vars(old)["_inner_errors"],
            from_format_1=True,
        )

    def task(self, old: Any) -> State:
        kind = type(old).__name__.removesuffix("Recipe").lower()
        sample, units = self.record("sample", old.sample), self.record("units", old.units)
        task = self.record(f"{kind} task", old, sample=sample, units=units, makes_copies=True)
        if kind == "model":
            task["full_fit"], task["fit_seconds"] = task.pop("reference"), task.pop("seconds")
        return task

    def overals(self, state: State) -> State:
        old, terms = state.pop("_layout"), []
        for term in old.terms:
            variable = self.record("overals variable", term.variable)
            terms.append(self.record("overals term", term, variable=variable))
        layout = {"terms": terms, "constants": old.constants, "width": old.width}
        outputs = {name: state.pop(f"_{name}") for name in _OVERALS_ARRAYS.split()}
        outputs["layout"] = self.record("overals layout", **layout)
        outputs["eigenvalues_"] = state.pop("eigenvalues_")
        state["_outputs"] = self.record("overals outputs", **outputs)
        return state
