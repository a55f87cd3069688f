"""The declaration of which attributes of a model belong to its components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral

from ._checks import check_choice
from ._storage.state import public

MODES = ("sign", "permutation", "procrustes")


@public()
@dataclass(frozen=True)
class Components:
    """Declare which fitted attributes have one entry a component, so that they can be aligned.

    Put it on your class as the attribute ``resample_components``; or, for a class that you
    cannot change, pass it to a wrapper as ``align``.

    Parameters
    ----------
    signed : dict of str to int
        Attributes that change sign with a component, each with its component axis. Include all
        that ``transform`` and ``predict`` use.
    unsigned : dict of str to int
        Attributes that move with a component but keep their sign, such as variances.
    align : {"sign", "permutation", "procrustes"}
        What ``align="auto"`` does: ``"sign"`` if the components come in a meaningful order,
        ``"permutation"`` if they do not, ``"procrustes"`` if only the subspace is determined.
    match : str, optional
        The attribute by which components are compared. By default they are compared by their
        scores from ``transform``, which do not depend on the units of the columns; failing
        that, by the first attribute.

    Examples
    --------
    >>> declaration = Components(signed={"basis_": 1}, unsigned={"variances_": 0})
    >>> declaration.align
    'sign'
    """

    signed: Mapping[str, int] = field(default_factory=dict)
    unsigned: Mapping[str, int] = field(default_factory=dict)
    _: KW_ONLY
    align: str = "sign"
    match: str | None = None

    def __post_init__(self) -> None:
        check_choice("align", self.align, MODES)
        for name in ("signed", "unsigned"):
            axes = getattr(self, name)
            if not isinstance(axes, Mapping) or not all(
                isinstance(axis, Integral) for axis in axes.values()
            ):
                raise ValueError(
                    f"{name} must map attribute names to their component axis, as in "
                    f"{{'components_': 0}}; not {axes!r}."
                )
        if not self.axes or len(self.axes) < len(self.signed) + len(self.unsigned):
            raise ValueError("Declare at least one attribute, each as either signed or unsigned.")
        if not allows(self, self.align):
            raise ValueError(
                f"align={self.align!r} needs a signed attribute. Declare one, or use "
                "align='permutation'."
            )
        if self.match is not None:
            check_choice("match", self.match, list(self.signed or self.unsigned))

    @property
    def axes(self) -> dict[str, int]:
        """The component axis of every declared attribute."""
        return {**self.signed, **self.unsigned}


def allows(components: Components, mode: str) -> bool:
    return mode == "permutation" or bool(components.signed)


@dataclass(frozen=True)
class FamilyComponents(Components):
    """With the two further kinds of attribute that scikit-learn's own models have."""

    roots: tuple[str, ...] = ()
    """The unsigned attributes that are square roots of variances."""
    labels: tuple[str, ...] = ()
    """Attributes whose values are numbers of components."""
