"""Where and when a telescope may point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..util.arrays import Floats
from .ephemeris import Pointing, Sky

_FAR_DEG = 360.0
_STEPS_PER_DEG = 8


@dataclass(frozen=True)
class KeepOut:
    """A box in which the mount may not point."""

    dec_deg: tuple[float, float]
    hour_angle_deg: tuple[float, float]


@dataclass(frozen=True)
class Limits:
    """`horizon_deg` holds (azimuth, least altitude) points, joined by straight lines."""

    min_alt_deg: float
    max_sun_alt_deg: float
    min_moon_separation_deg: float
    max_alt_deg: float = 90.0
    max_hour_angle_deg: float = 180.0
    dec_deg: tuple[float, float] = (-90.0, 90.0)
    keep_outs: tuple[KeepOut, ...] = ()
    horizon_deg: tuple[tuple[float, float], ...] = ()

    def margins_deg(self, pointing: Pointing) -> dict[str, Floats]:
        """How far inside each limit a pointing is; negative outside. The sky must turn that far to cross it."""
        return {
            "twilight": self.darkness_deg(pointing.sky),
            "airmass": self._altitude_deg(pointing),
            "mount": self._mount_deg(pointing),
            "moon": np.maximum(-pointing.sky.moon_alt_deg, pointing.moon_separation_deg - self.min_moon_separation_deg),
        }

    def darkness_deg(self, sky: Sky) -> Floats:
        return self.max_sun_alt_deg - sky.sun_alt_deg

    def _altitude_deg(self, pointing: Pointing) -> Floats:
        margin = pointing.alt_deg - self.min_alt_deg
        return np.minimum(margin, self._horizon_deg(pointing)) if self.horizon_deg else margin

    def _horizon_deg(self, pointing: Pointing) -> Floats:
        """The height above the horizon, scaled down where a steep part of it is nearer than that."""
        az, alt = np.transpose(self.horizon_deg)
        above = pointing.alt_deg - np.interp(pointing.az_deg, az, alt, period=360)
        step, clear = (pointing.az_deg * _STEPS_PER_DEG).astype(int), pointing.alt_deg - alt.max()
        for reach_deg, stretch in self._horizon_slopes:
            clear = np.maximum(clear, np.minimum(np.abs(above) / stretch.take(step, mode="wrap"), reach_deg))
        return np.copysign(clear, above)

    @cached_property
    def _horizon_slopes(self) -> list[tuple[float, Floats]]:
        """For a few distances: by azimuth, how much nearer than its height the horizon within that distance can be."""
        az, alt = np.transpose(self.horizon_deg)
        heights = np.interp(np.arange(360 * _STEPS_PER_DEG + 1) / _STEPS_PER_DEG, az, alt, period=360)
        shrink = float(np.cos(np.radians(alt.max())))  # a degree of azimuth is at least this long
        stretch = np.hypot(1, np.diff(heights) * _STEPS_PER_DEG / shrink)
        return [
            (steps / _STEPS_PER_DEG * shrink, np.max([np.roll(stretch, by) for by in range(-steps, steps + 1)], axis=0))
            for steps in (2, 16, 128)
        ]

    def _mount_deg(self, pointing: Pointing) -> Floats:
        hour_angle, dec = pointing.hour_angle_deg, pointing.dec_deg
        margin = np.where((self.dec_deg[0] <= dec) & (dec <= self.dec_deg[1]), _FAR_DEG, -_FAR_DEG)
        if self.max_hour_angle_deg < 180:
            margin = np.minimum(margin, self.max_hour_angle_deg - np.abs(hour_angle))
        if self.max_alt_deg < 90:
            margin = np.minimum(margin, self.max_alt_deg - pointing.alt_deg)
        for box in self.keep_outs:
            if (applies := (box.dec_deg[0] <= dec) & (dec <= box.dec_deg[1])).any():
                east, west = box.hour_angle_deg
                outside = np.abs((hour_angle - (east + west) / 2 + 180) % 360 - 180) - (west - east) / 2
                margin = np.where(applies, np.minimum(margin, outside), margin)
        return margin
