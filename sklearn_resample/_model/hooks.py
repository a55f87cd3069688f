"""Stepping in when a part of a model is fitted, without changing its class or its parameters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from inspect import Signature, signature
from typing import Any

from sklearn.base import clone

from .._typing import Model
from .tree import everything_in

Hook = Callable[..., Any]
"""``hook(step, method, X, y, **params)`` takes the place of a call, which it can make itself."""

_FITS, _CLONE = ("fit", "fit_transform"), "__sklearn_clone__"


class Temporary:
    """A value that a model holds only until it is released."""

    def remove(self, state: dict[str, Any], name: str) -> None:
        del state[name]


def intercept(step: Model, hook: Hook, *, clones: bool = True) -> Model:
    """Send the fitting calls of this one object to the hook, and those of its clones too."""
    state = vars(step)
    earlier = {name: state.get(name) for name in _FITS if hasattr(step, name)}
    for name in earlier:
        state[name] = _Method(_call, step, name, hook, earlier)
    if clones:
        state[_CLONE] = _Replacement(_clone, step, hook, state.get(_CLONE))
    return step


def replace_method(step: Model, name: str, function: Callable[..., Any], *args: Any) -> None:
    """Make a method of this one object call ``function(*args)``, until the model is released."""
    vars(step)[name] = _Replacement(function, *args)


@contextmanager
def changed(step: Model, **params: Any) -> Iterator[None]:
    """Give a step other parameters for a while."""
    given = {name: vars(step)[name] for name in params}
    vars(step).update(params)
    try:
        yield
    finally:
        vars(step).update(given)


def release(model: Model) -> None:
    """Remove every hook from a model and from all that it holds."""
    for state in map(vars, everything_in(model)):
        for name in [name for name, value in state.items() if isinstance(value, Temporary)]:
            state[name].remove(state, name)


class _Replacement(partial, Temporary):
    pass


class _Method(_Replacement):
    @property
    def __signature__(self) -> Signature:
        """Meta-estimators read it to see whether a fit takes weights."""
        step, name, *_ = self.args
        return signature(partial(getattr(type(step), name), step))


def _call(
    step: Model, method: str, hook: Hook, earlier: dict[str, Any], /, *args: Any, **params: Any
) -> Any:
    """Hand a fitting call to the hook, with X and y by position, and return what it returns.

    ``earlier`` holds the hooks that the step had before this one.
    """
    # The hook is lifted meanwhile, since fit and fit_transform often call each other.
    state = vars(step)
    own = {name: state.pop(name) for name in earlier}
    state.update({name: call for name, call in earlier.items() if call is not None})
    data = [*args, *(params.pop(name) for name in ("X", "y")[len(args) :] if name in params)]
    try:
        return hook(step, method, *data, **params)
    finally:
        state.update(own)


def _clone(step: Model, hook: Hook, earlier: Callable[[], Model] | None) -> Model:
    """Return a clone of the step that has this hook, and any earlier ones."""
    if earlier is not None:
        return intercept(earlier(), hook)
    if hasattr(type(step), _CLONE):
        return intercept(type(step).__sklearn_clone__(step), hook)
    return intercept(type(step)(**clone(step.get_params(deep=False), safe=False)), hook)
