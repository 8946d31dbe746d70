"""The slew model: the time from one exposure to the next, with a trapezoidal speed profile on each axis."""

from dataclasses import dataclass

import numpy as np

from ..util.arrays import Floats
from .ephemeris import Pointing


@dataclass(frozen=True)
class Axis:
    """One drive. `angle` is hour_angle, dec, alt or az; a dome is an az axis.

    A turn costs nothing for its first `free_deg`, as within a dome's slit. `long_move` is (degrees, seconds):
    a turn that large is followed by that pause, as for refocusing.
    """

    angle: str
    acceleration_deg_s2: float
    speed_deg_s: float
    free_deg: float = 0.0
    long_move: tuple[float, float] | None = None

    def move_s(self, turn_deg: Floats) -> Floats:
        """Speed up, cruise if there is room, and slow down."""
        turn_deg = np.abs(turn_deg)
        if self.angle == "az":
            turn_deg = np.minimum(turn_deg, 360 - turn_deg)
        if self.long_move is None:
            return self._drive_s(turn_deg)
        # The pause sets in over the last degree, so that a small error in an angle is a small error in time.
        return self._drive_s(turn_deg) + self.long_move[1] * np.clip(turn_deg - self.long_move[0] + 1, 0, 1)

    def _drive_s(self, turn_deg: Floats) -> Floats:
        if self.free_deg:
            turn_deg = np.maximum(turn_deg - self.free_deg, 0)
        ramps_deg = np.minimum(turn_deg, self.speed_deg_s**2 / self.acceleration_deg_s2)
        return 2 * np.sqrt(ramps_deg / self.acceleration_deg_s2) + (turn_deg - ramps_deg) / self.speed_deg_s


@dataclass(frozen=True)
class Mount:
    """The axes move together while the camera reads out. A filter change comes on top."""

    axes: tuple[Axis, ...]
    settle_s: float
    readout_s: float
    filter_change_s: float

    @property
    def longest_overhead_s(self) -> float:
        """Enough for any slew and a filter change."""
        half_turn = np.full(len(self.axes), 180.0)
        return float(self.slew_s(0 * half_turn, half_turn)) + self.filter_change_s

    def angles_deg(self, pointing: Pointing) -> Floats:
        """Each axis' angle, along a new last dimension."""
        return np.stack(np.broadcast_arrays(*(getattr(pointing, f"{axis.angle}_deg") for axis in self.axes)), axis=-1)

    def slew_s(self, before_deg: Floats, after_deg: Floats) -> Floats:
        """From the end of one exposure to the start of the next, given the `angles_deg` of both."""
        slowest = self.axes[0].move_s(after_deg[..., 0] - before_deg[..., 0])
        for number, axis in enumerate(self.axes[1:], 1):
            slowest = np.maximum(slowest, axis.move_s(after_deg[..., number] - before_deg[..., number]))
        return np.maximum(slowest + self.settle_s, self.readout_s)
