"""How faint a source an exposure finds: the 5σ limit of the difference image, before dust."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..util.arrays import Floats
from .ephemeris import Pointing

REFERENCE_EXPOSURE_S = 30.0
_THICK_CLOUD_MAG = 1.5
_MOST_TERMS = np.array([32.0, 20.0, 1000.0, 1000.0])  # as a profile allows


@dataclass(frozen=True)
class Depth:
    """Sky-limited depth in one filter.

    `zenith_mag` is reached in 30 s at the zenith of a dark sky, and `airmass_mag` is lost for each factor of ten
    in airmass. `moon` and `twilight` scale those two sources of background against the dark sky.
    """

    zenith_mag: float
    airmass_mag: float
    moon: float
    twilight: float

    def limit_mag(self, pointing: Pointing, exposure_s: Floats | float) -> Floats:
        return self.under(hindrances(pointing)) + exposure_gain_mag(exposure_s)

    def under(self, hindrance: Sequence[Floats]) -> Floats:
        """The depth of a 30 s exposure under the given `hindrances`."""
        airmass, moon, twilight = hindrance
        background = 1 + self.moon * moon + self.twilight * twilight
        return self.zenith_mag - self.airmass_mag * np.log10(airmass) - 1.25 * np.log10(background)


def nominal_depth(band: str, zenith_mag: float) -> Depth:
    """Without a log to fit, assume that airmass, Moon and twilight cost what they cost ZTF in its nearest band."""
    blue, red, infrared = (2.45, 11.16, 3.5), (2.39, 6.18, 4.8), (1.26, 1.47, 1.56)
    return Depth(zenith_mag, *{"u": blue, "g": blue, "r": red}.get(band, infrared))


def hindrances(pointing: Pointing) -> tuple[Floats, Floats, Floats]:
    """Airmass, moonlight and twilight. More of any of them means less depth."""
    return pointing.airmass, moonlight(pointing), 10 ** (0.4 * (pointing.sky.sun_alt_deg + 12))


def exposure_gain_mag(exposure_s: Floats | float) -> Floats:
    """Signal to noise grows as the square root of the exposure."""
    return 1.25 * np.log10(np.divide(exposure_s, REFERENCE_EXPOSURE_S))


def moonlight(pointing: Pointing) -> Floats:
    """Scattered moonlight, about 1 far from a high full Moon (Krisciunas and Schaefer 1991, eqs. 3, 20, 21)."""
    phase, alt = pointing.sky.moon_phase_deg, pointing.sky.moon_alt_deg
    path = (1 - 0.96 * np.cos(np.radians(alt)) ** 2) ** -0.5
    brightness = np.where(alt > 0, 10 ** (-0.4 * (0.026 * phase + 4e-9 * phase**4 + 0.15 * path)), 0)
    apart = pointing.moon_separation_deg
    return brightness * (1.06 + np.cos(np.radians(apart)) ** 2 + 10 ** (6.15 - 5.36 - apart / 40))


def fit_depth(pointing: Pointing, exposure_s: Floats, measured_mag: Floats, start: Depth) -> Depth:
    """The terms that best match measured depths. A term stays as in `start` if the exposures do not test it.

    A robust fit finds the exposures under thick cloud, and the rest are fitted by least squares: the median night
    is deeper than the average one, and would promise too much. Each level of moonlight counts equally, or the many
    dark nights of a log would leave the bright ones too deep.
    """
    from scipy.optimize import least_squares

    hindrance, terms = hindrances(pointing), np.array(astuple(start))
    free = np.array([True, *(len(each) > 8 and np.ptp(np.sort(each)[4:-4]) > 0.1 for each in hindrance)])
    level = np.digitize(hindrance[1], [1e-9, 0.25, 0.5, 0.75, 1, 1.25])
    weight = 1 / np.maximum(np.bincount(level), 30)[level]

    def errors(values: Floats) -> Floats:
        terms[free] = values
        return Depth(*terms).under(hindrance) + exposure_gain_mag(exposure_s) - measured_mag

    limits = 0, _MOST_TERMS[free]
    typical = least_squares(errors, terms[free] + 1e-3, bounds=limits, loss="soft_l1", f_scale=0.1).x
    weight *= np.abs(errors(typical)) < _THICK_CLOUD_MAG
    terms[free] = least_squares(
        lambda values: errors(values) * np.sqrt(weight / weight.mean()), typical, bounds=limits
    ).x
    return Depth(*terms.round(2).tolist())
