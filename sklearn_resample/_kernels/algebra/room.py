"""The guard that keeps matrices of columns by columns within scikit-learn's ``working_memory``."""

import sklearn

from ..._task import NoKernel

# A solver holds several copies of its matrix: centred, scaled, penalised and factorised.
_COPIES = 8
# Below this many MiB, a matrix is smaller than what any refit allocates on the side.
_ALWAYS_ALLOWED = 1


def has_room(count: int, height: int, width: int) -> bool:
    """Return whether an array of shape (count, height, width) can be formed and worked on."""
    allowed = max(sklearn.get_config()["working_memory"], _ALWAYS_ALLOWED) * 2**20
    return 8 * max(count, _COPIES) * int(height) * int(width) <= allowed


def check_room(count: int, height: int, width: int) -> None:
    """Raise ``NoKernel`` unless there is room for an array of shape (count, height, width)."""
    if not has_room(count, height, width):
        raise NoKernel(
            f"it needs matrices of {height:,} by {width:,} numbers, for which scikit-learn's "
            "working_memory is too small (raise it with sklearn.set_config)"
        )
