"""The standard normal distribution. Importing scipy.special for it would take a sixth of a plan's time.

The upper tail is the density times the Mills ratio, which is smooth, and is interpolated by one polynomial. The tail
so keeps its relative accuracy far out. The tests compare it with SciPy's.
"""

import math

import numpy as np

from .arrays import Floats

_FARTHEST = 37.0  # beyond this the density underflows
_SCALE = 4.0  # x / (x + this) spreads the polynomial's accuracy evenly
_TERMS = 18


def density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) * (2 * np.pi) ** -0.5


def upper_tail(x: Floats, density_at_x: Floats | None = None) -> Floats:
    """The probability of a value above x."""
    size = np.minimum(np.abs(x), _FARTHEST)
    inverse = 1 / (size + _SCALE)
    place = (size - _SCALE) * inverse
    ratio = _POLYNOMIAL[0] * place
    for coefficient in _POLYNOMIAL[1:-1]:
        ratio += coefficient
        ratio *= place
    tail = (ratio + _POLYNOMIAL[-1]) * inverse * (density(x) if density_at_x is None else density_at_x)
    return np.where(x < 0, 1 - tail, tail)


def _polynomial() -> list[float]:
    """Through (x + `_SCALE`) times the Mills ratio at Chebyshev nodes, highest power first."""
    last = (_FARTHEST - _SCALE) / (_FARTHEST + _SCALE)
    place = (last - 1) / 2 + (last + 1) / 2 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    x = _SCALE * (1 + place) / (1 - place)
    tail = np.array([math.erfc(each / math.sqrt(2)) / 2 for each in x])
    return list(np.linalg.solve(np.vander(place), (x + _SCALE) * tail / density(x)).tolist())


_POLYNOMIAL = _polynomial()
