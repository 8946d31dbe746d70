"""Kilonova light curves: absolute magnitude by band and time since the merger."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, printable, unknown
from ..util.arrays import Floats
from ..util.tables import read_table
from .dust import EXTINCTION_PER_EBV

BANDS = tuple(EXTINCTION_PER_EBV)
DEFAULT_MODELS = ("optimistic", "conservative", "plateau")
BUILT_IN_MODELS = (*DEFAULT_MODELS, "at2017gfo")
_LAST_DAY = 1000.0
_LATE_FADE_MAG_PER_DAY = 1.0
_MAGNITUDE_RANGE = (-30.0, 0.0)


@dataclass(frozen=True, eq=False)
class LightCurve:
    """Straight lines between points. Before the first it is level, and before the merger there is nothing."""

    name: str
    days: Floats
    magnitudes: dict[str, Floats]

    def magnitude(self, band: str, days: Floats) -> Floats:
        return np.where(days < 0, 99.0, np.interp(days, self.days, self.magnitudes[band]))

    def brightest(self, band: str, first_days: Floats, last_days: Floats) -> Floats:
        """The least magnitude within each span of time."""
        inside = (self.days >= first_days[..., None]) & (self.days <= last_days[..., None])
        ends = np.minimum(self.magnitude(band, np.maximum(first_days, 0)), self.magnitude(band, last_days))
        return np.minimum(ends, np.where(inside, self.magnitudes[band], np.inf).min(axis=-1))


def load_models(models: Iterable[str], bands: Collection[str]) -> tuple[LightCurve, ...]:
    """The light curves that ``--model`` names."""
    curves = [load_light_curve(name, bands) for name in dict.fromkeys(models)]
    if len({curve.name for curve in curves}) < len(curves):
        raise InputError("--model: two light curves have the same name; rename one of the files")
    return tuple(curves)


def representative(models: tuple[LightCurve, ...]) -> tuple[LightCurve, ...]:
    """A few curves of equal weight that stand for these in planning."""
    return models


def load_light_curve(model: str, bands: Collection[str] = ()) -> LightCurve:
    """A built-in curve, ``MAG`` or ``MAG,FADE`` (magnitudes a day), or the table in a file, which must have `bands`."""
    name = model.strip().lower()
    if name == "plateau":
        return _grey(name, [0, 1, _LAST_DAY], [-16, -16, -16 + _LAST_DAY - 1])
    if name in BUILT_IN_MODELS:
        return _read(Path(__file__).with_name("data") / f"{name}.csv", name, ())
    if numbers := re.fullmatch(r"([-−+]?\d+\.?\d*)(?:\s*[,:]\s*([-+]?\d*\.?\d+))?", name):
        peak, fade = float(numbers[1].replace("−", "-")), float(numbers[2] or 0)
        if not _MAGNITUDE_RANGE[0] <= peak <= _MAGNITUDE_RANGE[1] or not 0 <= fade <= 50:
            raise InputError(
                f"--model {model}: give an absolute magnitude and a fade in magnitudes a day, like -16,0.5"
            )
        return _grey(name, [0, _LAST_DAY], [peak, peak + fade * _LAST_DAY])
    if Path(model).suffix or Path(model).exists():
        return _read(Path(model), printable(Path(model).stem), bands)
    raise InputError(f"{unknown('model', model, BUILT_IN_MODELS)}, or give MAG,FADE or a table's path")


def _grey(name: str, days: list[float], magnitudes: list[float]) -> LightCurve:
    return LightCurve(name, np.array(days, float), dict.fromkeys(BANDS, np.array(magnitudes, float)))


def _read(path: Path, name: str, bands: Collection[str]) -> LightCurve:
    names = {"days": ("day", "t", "time", "t[days]", "phase"), "mag": ("magnitude", "absmag")}
    table = read_table(path, names | {band: (f"ztf{band}", f"sdss{band}", f"mag{band}") for band in BANDS}, ["days"])
    source = {band: band if band in table.columns else "mag" for band in BANDS}
    source = {band: column for band, column in source.items() if column in table.columns}
    if missing := [band for band in bands if band not in source]:
        raise InputError(f"{path} has no column {missing[0]!r}; add it, or one column 'mag' for all filters")
    if not table.lines:
        raise InputError(f"{path} has no rows; give days since the merger and absolute magnitudes")
    days = table.numbers("days")
    for row in np.flatnonzero((days < 0) | (days >= _LAST_DAY)):
        raise table.fault(row, f"{days[row]:g} is not a time since the merger; give days from 0 to {_LAST_DAY:g}")
    order, magnitudes = np.argsort(days, kind="stable"), {}
    for band, column in source.items():
        values = table.numbers(column, optional=True)
        if np.isnan(values).all():
            if band in bands:
                raise InputError(f"{path} has no magnitudes in {column!r}; fill in that column")
            continue
        if not _MAGNITUDE_RANGE[0] <= (peak := np.nanmin(values)) <= _MAGNITUDE_RANGE[1]:
            raise table.fault(np.nanargmin(values), f"a peak of {peak:g} is not an absolute magnitude like -16")
        magnitudes[band] = _filled(np.r_[days[order], _LAST_DAY], np.r_[values[order], np.nan])
    return LightCurve(name, np.r_[days[order], _LAST_DAY], magnitudes)


def _filled(days: Floats, magnitudes: Floats) -> Floats:
    """A band's magnitudes without gaps: straight between those that are known, and fading after the last."""
    known = ~np.isnan(magnitudes)
    fade = _LATE_FADE_MAG_PER_DAY * np.maximum(days - days[known][-1], 0)
    return np.where(known, magnitudes, np.interp(days, days[known], magnitudes[known]) + fade)
