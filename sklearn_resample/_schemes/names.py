"""The bootstrap schemes, by the names that users give them."""

from .._checks import check_choice
from .bayesian import Bayesian
from .blocks import Circular, Stationary
from .bootstrap import Bootstrap, HalfSampling, Multinomial
from .fixed_design import Residual, Wild
from .rescaled import Rescaled

_KINDS = (Multinomial, Rescaled, HalfSampling, Bayesian, Circular, Stationary, Residual, Wild)


SCHEMES: dict[str, type[Bootstrap]] = {"auto": Multinomial} | {kind.name: kind for kind in _KINDS}


def scheme_named(name: str) -> type[Bootstrap]:
    check_choice("scheme", name, SCHEMES)
    return SCHEMES[name]
