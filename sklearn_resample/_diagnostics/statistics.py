"""Statistics of a model whose components the wrapper could not align."""

from collections.abc import Mapping

from .._alignment.planning import DECLARE
from .._families import family_of
from .._model import tree
from .._results.base import Inference
from .._tasks.model import ModelTask
from .components import check_components


def check_unaligned(task: ModelTask, inferences: Mapping[str, Inference]) -> None:
    reference = task.reference
    for statistic in (s for s in reference.statistics if not s.hidden and s.effects is None):
        path = reference.final if statistic.path is None else statistic.path
        model = tree.locate(task.full_fit, path)
        known = tree.from_sklearn(model) and (family_of(model).members or hasattr(model, "coef_"))
        if task.align is not None and not known and not reference.relies_on[statistic.name]:
            check_components(inferences[statistic.name], DECLARE, hasattr(model, "fit_predict"))
