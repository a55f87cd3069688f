"""A value of one resample that is cheaper to compute along with those of many others."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Deferred(NamedTuple):
    """It stands for ``function(*arrays)[0]``. Each array has a leading axis of length 1."""

    function: Callable[..., Array]
    arrays: tuple[Array, ...]


def computed(waiting: Mapping[int, Deferred]) -> Iterator[tuple[list[int], Array]]:
    """Yield some places and their values, with one call for all that are alike."""
    alike: dict[tuple[object, ...], list[int]] = {}
    for place, (function, arrays) in waiting.items():
        alike.setdefault((function, *(array.shape for array in arrays)), []).append(place)
    for places in alike.values():
        stacks = map(np.concatenate, zip(*(waiting[place].arrays for place in places)))
        yield places, waiting[places[0]].function(*stacks)
