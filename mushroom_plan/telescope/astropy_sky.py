"""The sky by astropy and astroplan: a second opinion on `ephemeris` and `limits`, with which it shares no arithmetic.

`tooplan check` uses it. It is far slower than the ephemeris, and so is its import, so planning does without it.
Nothing here reads an IERS table or the network: UT1 is taken as UTC and the pole as fixed, which errs by under 0.004°.
"""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from astroplan import Observer
from astropy import units
from astropy.coordinates import EarthLocation, HADec, NonRotationTransformationWarning, SkyCoord, angular_separation
from astropy.coordinates.erfa_astrom import ErfaAstromInterpolator, erfa_astrom
from astropy.table import QTable
from astropy.time import Time
from astropy.utils import iers
from erfa import ErfaWarning

from ..util.arrays import Floats
from .ephemeris import Site
from .limits import Limits

_NODE_S = 1200.0  # the Sun and the Moon are interpolated between times this far apart, to under 1″
_FAR_DEG = 360.0

_lock = threading.RLock()


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_new_lock)  # the thread that holds the lock does not exist in a forked solver


@contextmanager
def offline_astropy() -> Iterator[None]:
    """A context in which astropy works at any date without a download.

    These settings are global, so one thread at a time may be inside. Otherwise each would restore the other's.
    """
    steady = QTable({"MJD": [0, 1e6] * units.day, "UT1_UTC": [0, 0] * units.s})
    steady["PM_x"] = steady["PM_y"] = [0, 0] * units.arcsec
    with (
        _lock,
        warnings.catch_warnings(),
        iers.conf.set_temp("auto_download", False),
        iers.earth_orientation_table.set(iers.IERS_B(steady)),
    ):
        # Future leap seconds are unknown, and each is worth only 0.004°.
        warnings.simplefilter("ignore", ErfaWarning)
        warnings.simplefilter("ignore", iers.IERSStaleWarning)
        warnings.simplefilter("ignore", NonRotationTransformationWarning)  # astroplan's Moon constraint means to do it
        yield


@contextmanager
def many_times() -> Iterator[None]:
    """`offline_astropy`, with precession, nutation and aberration interpolated, which is quicker for many times."""
    with offline_astropy(), erfa_astrom.set(ErfaAstromInterpolator(_NODE_S * units.s)):
        yield


def location_of(site: Site) -> EarthLocation:
    return EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg, site.height_m)


def observer_at(site: Site) -> Observer:
    """An observer without an atmosphere, so that nothing is refracted."""
    return Observer(location_of(site), timezone=site.timezone)


def margins_deg(site: Site, limits: Limits, ra_deg: Floats, dec_deg: Floats, time_s: Floats) -> dict[str, Floats]:
    """How far inside each limit some pointings are; negative outside.

    `ra_deg` and `dec_deg` are [pointing]. `time_s` and the results are [look, pointing].
    """
    with many_times():
        observer = observer_at(site)
        target = observer.altaz(Time(time_s, format="unix"), SkyCoord(ra_deg, dec_deg, unit="deg"))
        hour_angle_deg = target.transform_to(HADec(obstime=target.obstime, location=observer.location)).ha.deg
        _, sun_alt = _track(observer.sun_altaz, time_s)
        moon_az, moon_alt = _track(observer.moon_altaz, time_s)
    moon_separation = angular_separation(target.az.rad, target.alt.rad, moon_az, moon_alt)
    clear_of_moon_deg = np.degrees(moon_separation) - limits.min_moon_separation_deg
    return {
        "twilight": limits.max_sun_alt_deg - np.degrees(sun_alt),
        "airmass": _height_deg(limits, target.az.deg, target.alt.deg),
        "mount": _reach_deg(limits, hour_angle_deg, dec_deg, target.alt.deg),
        "moon": np.maximum(clear_of_moon_deg, -np.degrees(moon_alt)),  # it counts only while it is up
    }


def _track(body_altaz: Callable[[Time], SkyCoord], time_s: Floats) -> tuple[Floats, Floats]:
    """A body's azimuth and altitude in radians, by cubic Lagrange interpolation of its direction."""
    before, phase = np.divmod(time_s, _NODE_S)
    phase = phase / _NODE_S
    offsets = (-1, 0, 1, 2)
    nodes = np.unique(np.add.outer(np.unique(before), offsets))
    directions = body_altaz(Time(nodes * _NODE_S, format="unix")).represent_as("unitspherical").to_cartesian().xyz.value
    direction = np.zeros((3, *time_s.shape))
    for offset in offsets:
        weight = np.prod([(phase - other) / (offset - other) for other in offsets if other != offset], axis=0)
        direction += weight * directions[:, np.searchsorted(nodes, before + offset)]
    north, east, up = direction
    return np.arctan2(east, north), np.arctan2(up, np.hypot(north, east))


def _height_deg(limits: Limits, az_deg: Floats, alt_deg: Floats) -> Floats:
    margin = alt_deg - limits.min_alt_deg
    if not limits.horizon_deg:
        return margin
    horizon_az, horizon_alt = np.transpose(limits.horizon_deg)
    above = alt_deg - np.interp(az_deg, horizon_az, horizon_alt, period=360)
    # Below the horizon's highest point a steep edge may be very near, so no margin is claimed there.
    above_all = np.maximum(alt_deg - horizon_alt.max(), 0)
    return np.minimum(margin, np.minimum(above, above_all))


def _reach_deg(limits: Limits, hour_angle_deg: Floats, dec_deg: Floats, alt_deg: Floats) -> Floats:
    margin = np.minimum(limits.max_hour_angle_deg - np.abs(hour_angle_deg), limits.max_alt_deg - alt_deg)
    for box in limits.keep_outs:
        first_deg, last_deg = box.hour_angle_deg
        outside_deg = np.maximum(first_deg - hour_angle_deg, hour_angle_deg - last_deg)
        applies = (box.dec_deg[0] <= dec_deg) & (dec_deg <= box.dec_deg[1])
        margin = np.where(applies, np.minimum(margin, outside_deg), margin)
    reachable = (limits.dec_deg[0] <= dec_deg) & (dec_deg <= limits.dec_deg[1])
    return np.where(reachable, margin, -_FAR_DEG)
