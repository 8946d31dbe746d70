"""Draw neutron-star mergers, detect them in Gaussian noise and localise them with BAYESTAR.

The population and the selection follow the public observing scenarios (Petrov et al. 2022). The functions called
here are those behind bayestar-realize-coincs and bayestar-localize-coincs, without the XML files between them.
"""

import functools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np
from astropy.cosmology import Planck15
from astropy.table import Table
from ligo.skymap import bayestar
from ligo.skymap.bayestar import filter as matched_filter
from ligo.skymap.tool.bayestar_realize_coincs import simulate_snr

from .recipe import Recipe

YEAR_S = 365.25 * 86400
PSD_TOP_HZ = 2048


@dataclass(frozen=True)
class Merger:
    """The truth about one merger. The masses are redshifted, as the detectors see them."""

    gps_s: float
    ra_rad: float
    dec_rad: float
    distance_mpc: float
    inclination_rad: float
    polarisation_rad: float
    mass1: float
    mass2: float
    spin1z: float
    spin2z: float
    observing: tuple[str, ...]
    noise_seed: int


@dataclass(frozen=True)
class Trigger:
    """One detector's measurement, under the names of ligo.skymap.io.events.SingleEvent."""

    detector: str
    snr: float
    phase: float
    time: Any
    psd: Any
    snr_series: Any


@dataclass(frozen=True)
class Measurement:
    """A merger as the network saw it. BAYESTAR reads `singles` and `template_args`."""

    merger: Merger
    singles: tuple[Trigger, ...]
    f_high_hz: float

    @property
    def template_args(self) -> dict[str, float]:
        return {**_template_args(self.merger), "f_final": self.f_high_hz}

    @property
    def network_snr(self) -> float:
        return math.hypot(*(trigger.snr for trigger in self.singles))


def draw_mergers(recipe: Recipe, rng: np.random.Generator) -> Iterator[Merger]:
    """An endless stream of mergers, isotropic and at a constant rate per comoving volume and source-frame time."""
    fractions, redshifts, distances_mpc = _redshift_table(recipe.max_redshift)
    while True:
        fraction = rng.random()
        masses = rng.normal(recipe.mass_mean, recipe.mass_sigma, 2) * (1 + np.interp(fraction, fractions, redshifts))
        yield Merger(
            gps_s=recipe.start_gps_s + rng.uniform(0, YEAR_S),
            ra_rad=rng.uniform(0, math.tau),
            dec_rad=math.asin(rng.uniform(-1, 1)),
            distance_mpc=float(np.interp(fraction, fractions, distances_mpc)),
            inclination_rad=math.acos(rng.uniform(-1, 1)),
            polarisation_rad=rng.uniform(0, math.tau),
            mass1=float(masses.max()),
            mass2=float(masses.min()),
            spin1z=rng.uniform(-recipe.max_spin, recipe.max_spin),
            spin2z=rng.uniform(-recipe.max_spin, recipe.max_spin),
            observing=tuple(name for name, _ in recipe.noise_curves if rng.random() < recipe.duty_cycle),
            noise_seed=int(rng.integers(2**32)),
        )


def expected_snr(recipe: Recipe, merger: Merger) -> float:
    """The network SNR without noise, from antenna patterns and horizon distances: microseconds, and no waveform."""
    sidereal_rad = lal.GreenwichMeanSiderealTime(merger.gps_s)
    cosine = math.cos(merger.inclination_rad)
    horizons_mpc = _reference_horizons_mpc(recipe)
    reaches_mpc = []
    for name in merger.observing:
        plus, cross = lal.ComputeDetAMResponse(
            _detector(name).response, merger.ra_rad, merger.dec_rad, merger.polarisation_rad, sidereal_rad
        )
        reaches_mpc.append(horizons_mpc[name] * math.hypot(plus * (1 + cosine**2) / 2, cross * cosine))
    chirp_ratio = _chirp_mass(merger.mass1, merger.mass2) / _chirp_mass(recipe.mass_mean, recipe.mass_mean)
    return math.hypot(*reaches_mpc) * chirp_ratio ** (5 / 6) / merger.distance_mpc


def measure(recipe: Recipe, merger: Merger, *, noise: bool = True) -> Measurement:
    """Run the matched filter of every detector that was observing."""
    spectrum = _signal_spectrum(recipe, _template_args(merger))
    epoch = lal.LIGOTimeGPS(merger.gps_s)
    sidereal_rad = lal.GreenwichMeanSiderealTime(epoch)
    source = (merger.ra_rad, merger.dec_rad, merger.polarisation_rad, merger.inclination_rad, merger.distance_mpc)
    error = "gaussian-noise" if noise else "zero-noise"
    np.random.seed(merger.noise_seed)  # ligo.skymap draws its noise from NumPy's global generator
    triggers = []
    for name in merger.observing:
        curve = dict(recipe.noise_curves)[name]
        site = _detector(name)
        _, snr, phase, time, series = simulate_snr(
            *source, epoch, sidereal_rad, spectrum, _noise_function(curve), site.response, site.location, error
        )
        triggers.append(Trigger(name, float(snr), float(phase), time, _noise_series(curve), series))
    return Measurement(merger, tuple(triggers), recipe.f_high_hz)


def is_detected(recipe: Recipe, measurement: Measurement) -> bool:
    counted = (trigger.snr for trigger in measurement.singles if trigger.snr >= recipe.single_snr_threshold)
    return math.hypot(*counted) >= recipe.network_snr_threshold


def candidates(recipe: Recipe, number: int) -> Iterator[Merger]:
    """The mergers loud enough to be worth filtering, from a random stream that belongs to map `number` alone."""
    rng = np.random.default_rng([recipe.start_gps_s, number, recipe.seed])
    return (merger for merger in draw_mergers(recipe, rng) if expected_snr(recipe, merger) >= recipe.snr_floor)


def detect(recipe: Recipe, number: int) -> Measurement:
    """The merger of map `number`: the first of its candidates to be detected."""
    measured = (measure(recipe, merger) for merger in candidates(recipe, number))
    return next(measurement for measurement in measured if is_detected(recipe, measurement))


def localise(recipe: Recipe, measurement: Measurement) -> Table:
    """BAYESTAR's multi-order sky map, with distances."""
    # Model noise curves have no roll-off to cut away.
    return bayestar.localize(measurement, recipe.waveform, recipe.f_low_hz, f_high_truncate=1.0)


def _template_args(merger: Merger) -> dict[str, float]:
    return {name: getattr(merger, name) for name in ("mass1", "mass2", "spin1z", "spin2z")}


def _chirp_mass(mass1: float, mass2: float) -> float:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def _signal_spectrum(recipe: Recipe, template: dict[str, float]) -> Any:
    """The signal's power spectrum, thinned: it is smooth, and only 0.2 s of the filter's output is ever used."""
    fine = matched_filter.sngl_inspiral_psd(
        recipe.waveform, f_min=recipe.f_low_hz, f_final=recipe.f_high_hz, **template
    )
    stride = max(1, round(recipe.frequency_step_hz / fine.deltaF))
    power = fine.data.data[::stride]
    coarse = lal.CreateREAL8FrequencySeries("signal", 0, fine.f0, fine.deltaF * stride, fine.sampleUnits, len(power))
    coarse.data.data = power
    return coarse


@functools.cache
def _redshift_table(max_redshift: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fraction of mergers within each redshift, those redshifts, and their luminosity distances in Mpc."""
    redshifts = np.linspace(0, max_redshift, 2001)
    shells = np.diff(Planck15.comoving_volume(redshifts).value) / (1 + (redshifts[1:] + redshifts[:-1]) / 2)
    fractions = np.concatenate([[0], np.cumsum(shells)]) / shells.sum()
    return fractions, redshifts, Planck15.luminosity_distance(redshifts).to_value("Mpc")


@functools.cache
def _reference_horizons_mpc(recipe: Recipe) -> dict[str, float]:
    """How far each detector sees a face-on, overhead merger of average masses at an SNR of 1."""
    spectrum = _signal_spectrum(recipe, {"mass1": recipe.mass_mean, "mass2": recipe.mass_mean})
    whitened = {name: matched_filter.signal_psd_series(spectrum, _noise_function(c)) for name, c in recipe.noise_curves}
    return {name: matched_filter.SignalModel(series).get_horizon_distance() for name, series in whitened.items()}


@functools.cache
def _detector(name: str) -> Any:
    return lalsimulation.DetectorPrefixToLALDetector(name)


@functools.cache
def _noise_series(curve: str) -> Any:
    """One of LALSimulation's noise curves, every hertz over the band in which it is defined."""
    series = lal.CreateREAL8FrequencySeries(curve, 0, 0, 1, lal.SecondUnit, PSD_TOP_HZ)
    getattr(lalsimulation, f"SimNoisePSD{curve}")(series, 0.0)
    defined = np.flatnonzero(series.data.data)
    return lal.CutREAL8FrequencySeries(series, int(defined[0]), len(defined))


@functools.cache
def _noise_function(curve: str) -> Any:
    # BAYESTAR warns at every call that the noise is infinite outside the curve's band, which is what we want.
    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)
    series = _noise_series(curve)
    return matched_filter.InterpolatedPSD(matched_filter.abscissa(series), series.data.data)
