"""The fast engine: whole blocks of resamples at once, for the models that have a kernel."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import numpy as np

from .._schemes.blocks import Block, Scheme, chunks
from .._typing import Array
from .outputs import Replicates
from .products import is_dense, working_floats

_CACHE_FLOATS = 2**20
_LEAST_FOR_BLAS = 128


class KernelJob(Protocol):
    def footprint(self, one_row_each: bool) -> int:
        """About how many numbers one resample needs, beside its description."""

    def __call__(self, block: Block) -> tuple[dict[Hashable, Array], Array, dict[str, Array]]:
        """The outputs; which resamples must be refitted; and which of them each note is about."""


def block_size(footprint: Callable[[bool], int], scheme: Scheme, n_columns: int) -> int:
    """Small enough for the processor's cache if BLAS can still run well; always within memory."""
    first = scheme.block(np.zeros(1, dtype=np.intp))
    if is_dense(first):
        floats = footprint(False) + 5 * max(scheme.width, len(scheme.units.counts))
    else:
        floats = footprint(scheme.width == 1) + 4 * scheme.width * n_columns
    return max(1, min(max(_CACHE_FLOATS // floats, _LEAST_FOR_BLAS), working_floats() // floats))


def run_kernel(
    job: KernelJob, scheme: Scheme, into: Replicates, size: int, advance: Callable[[int], Any]
) -> Array:
    """Fill in the replicates, and return the resamples whose numbers could not be trusted."""
    doubtful = [into.indices[:0]]
    for places in chunks(np.arange(len(into.indices)), size):
        indices = into.indices[places]
        values, unsafe, notes = job(scheme.block(indices))
        for key, array in into.values.items():
            span = array[places[0] : places[-1] + 1]
            span[:] = values[key]
            span[unsafe] = np.nan
        for text, concerned in notes.items():
            into.messages.add_note(text, int(np.sum(concerned & ~unsafe)))
        doubtful.append(indices[unsafe])
        advance(len(indices) - len(doubtful[-1]))
    return np.concatenate(doubtful)
