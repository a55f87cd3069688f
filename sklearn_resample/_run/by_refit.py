"""The engine that works for everything: do the task again on each resample."""

import math
import traceback
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
import sklearn

from .._alignment.aligner import Deferred, computed
from .._messages import catching
from .._probes.blame import excuse
from .._schemes.resample import Resample
from .._schemes.scheme import Scheme, chunks
from .._task import Task
from .._typing import Array
from .batch import Batch, Failure
from .parallel import count_workers, dispatch

# Long beside the cost of sending the data, and short enough to show progress and to stop promptly.
_BATCH_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Worker:
    """All that a worker needs. It makes its own resamples, so a batch is just their numbers."""

    task: Task
    scheme: Scheme
    stop_at_failure: bool
    config: dict[str, Any] = field(default_factory=sklearn.get_config)

    def __call__(self, indices: Array) -> Batch:
        """Fit the resamples of these numbers, and return their values, failures and warnings."""
        start = perf_counter()
        batch = Batch.empty(indices, self.task.shapes)
        waiting: dict[Hashable, dict[int, Deferred]] = {key: {} for key in batch.values}
        with sklearn.config_context(**self.config), catching() as caught:
            left = np.ones(len(indices), dtype=bool)
            for places, values in self.task.together(self.scheme, indices):
                left[places] = False
                for key, array in values.items():
                    batch.values[key][places] = array
            for place, resample in zip(np.flatnonzero(left), self.scheme.resamples(indices[left])):
                for key, value in self._fit(batch, resample).items():
                    if isinstance(value, Deferred):
                        waiting[key][int(place)] = value
                    else:
                        batch.values[key][place] = value
                if caught:
                    batch.messages.add(caught)
                    caught.clear()
                if batch.failures and self.stop_at_failure:
                    break
        for key, deferred in waiting.items():
            for some, found in computed(deferred):
                batch.values[key][some] = found
        batch.seconds = perf_counter() - start
        return batch

    def _fit(self, batch: Batch, resample: Resample) -> Mapping[Hashable, Array | Deferred]:
        """Return one resample's values by name, and note any failure or kept fit in the batch."""
        index = resample.number
        batch.n_refitted += 1
        try:
            values, defect, kept = self.task(resample)
        except MemoryError:
            raise
        except Exception as error:
            excuse(error)
            # Its traceback would keep the resample's data alive, so only the first has one.
            text = "" if batch.failures else traceback.format_exc()
            cause = error.with_traceback(None) if batch.failures else error
            batch.failures.append(Failure(index, cause, text))
            return {}
        if defect is not None:
            batch.failures.append(Failure(index, defect, ""))
        if kept is not None:
            batch.kept[index] = kept
        return values


def refit(
    worker: Worker,
    indices: Array,
    into: Batch,
    *,
    n_jobs: int | None,
    seconds_a_fit: float,
    advance: Callable[[int], Any],
) -> None:
    """Fit these resamples into ``into``, and tell ``advance`` how many each batch held.

    ``seconds_a_fit`` is one timing, which a busy machine or an import can make far too long. So it
    sizes only the first batch of each worker, and the fastest timing so far sizes the rest.
    """
    n_workers = count_workers(n_jobs)
    # Four batches for each worker even out their loads.
    largest = math.ceil(len(indices) / (4 * n_workers)) if n_workers > 1 else len(indices)
    for is_trial in (True, False):
        size = max(1, min(int(_BATCH_SECONDS / max(seconds_a_fit, 1e-4)), largest))
        now = indices[: size * n_workers] if is_trial and size < largest else indices
        with closing(dispatch(worker, list(chunks(now, size)), n_jobs)) as batches:
            for batch in batches:
                into.insert(batch)
                advance(len(batch.indices))
                if batch.failures and worker.stop_at_failure:
                    return
                seconds_a_fit = min(seconds_a_fit, batch.seconds / len(batch.indices))
        indices = indices[len(now) :]
        if not len(indices):
            return
