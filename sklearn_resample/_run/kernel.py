"""The fast engine: whole blocks of resamples at once, for the models that have a kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from contextlib import closing
from typing import Any, Protocol

import numpy as np

from .._kernels.products import is_dense, working_floats
from .._schemes.base import Block, Deletions, Scheme, chunks
from .._typing import Array
from .batch import Batch
from .threads import blas_threads, in_threads

_CACHE_FLOATS = 2**20
_LEAST_FOR_BLAS = 64
_BEST_FOR_BLAS = 512
_WORTH_A_THREAD = 2**19


class BlockTask(Protocol):
    usable: bool
    n_columns: int
    mostly_products: bool
    """Whether large matrix products, which BLAS spreads over its threads, are most of the work."""

    def footprint(self, one_row_each: bool) -> int:
        """About how many numbers one resample needs, beside its description."""

    def __call__(self, block: Block) -> tuple[dict[Hashable, Array], Array, dict[str, Array]]:
        """The outputs; which resamples must be refitted; and which of them each note is about."""


def _block(scheme: Scheme, indices: Array) -> Block:
    block = scheme.block(indices)
    return block.written_out() if isinstance(block, Deletions) and block.weights else block


def _floats_a_resample(task: BlockTask, scheme: Scheme) -> int:
    if is_dense(_block(scheme, np.zeros(1, dtype=np.intp))):
        return task.footprint(False) + 4 * max(scheme.width, len(scheme.units.counts))
    return task.footprint(scheme.width == 1) + 4 * scheme.width * task.n_columns


def _block_size(n_resamples: int, floats: int, mostly_products: bool, n_threads: int = 1) -> int:
    """Small enough for the cache if BLAS can still run well; within memory; and equal shares."""
    best = max(_CACHE_FLOATS // floats, _BEST_FOR_BLAS if mostly_products else _LEAST_FOR_BLAS)
    most = min(best, working_floats() // (floats * n_threads))
    rounds = math.ceil(n_resamples / (max(most, 1) * n_threads))
    return math.ceil(n_resamples / (rounds * n_threads))


def run_kernel(
    task: BlockTask, scheme: Scheme, into: Batch, advance: Callable[[int], Any]
) -> Array:
    """Fill in the replicates, and return the resamples whose numbers could not be trusted."""
    n, floats = len(into.indices), _floats_a_resample(task, scheme)
    # Where BLAS has little to spread, the threads that it would use do better on a block each.
    n_threads = min(n * floats // _WORTH_A_THREAD, working_floats() // floats, n, 8)
    n_threads = min(n_threads, blas_threads()) if n_threads > 1 and not task.mostly_products else 1

    def fill(places: Array) -> tuple[Array, Array, dict[str, Array]]:
        values, unsafe, notes = task(_block(scheme, into.indices[places]))
        for key, array in values.items():
            span = into.values[key][places[0] : places[-1] + 1]
            span[:] = array
            span[unsafe] = np.nan
        return places, unsafe, notes

    doubtful = []
    blocks = chunks(np.arange(n), _block_size(n, floats, task.mostly_products, n_threads))
    with closing(in_threads(fill, blocks, n_threads)) as done:
        for places, unsafe, notes in done:
            for text, concerned in notes.items():
                into.messages.add_note(text, int(np.sum(concerned & ~unsafe)))
            doubtful.append(into.indices[places[unsafe]])
            advance(len(places) - len(doubtful[-1]))
    return np.concatenate(doubtful)
