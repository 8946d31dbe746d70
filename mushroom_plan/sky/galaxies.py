"""Weight a search by the galaxies that could be the host. docs/galaxies.md gives the method."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..errors import InputError
from ..util.arrays import Bools, Floats, Ints
from ..util.notes import note
from ..util.tables import is_blank
from .catalogue import TEXTS, Part, read_catalogue
from .dust import reddening
from .nested import nested_index
from .skymap import SkyMap
from .sources import Sources
from .sphere import unit_vectors

MOST_HOSTS = 30_000
MOST_IN_VOLUME = 5_000_000
_AREA_LEVEL = 0.99
_MOST_SIGMAS = 3.5
_LEAST_SPREAD = 0.05  # of a distance
_LEAST_SHARE = 1e-6  # of the hosts' weight
_HUBBLE_KM_S_MPC, _MATTER, _LIGHT_KM_S = 67.7, 0.31, 299_792.458
_PECULIAR_KM_S = 300.0
_BRIGHTEST_MAG = -28.0  # beyond any galaxy: a quasar, or a wrong distance
_MAGNITUDES = {"k_mag": "K luminosity", "w1_mag": "W1 luminosity", "b_mag": "B luminosity"}
_NAME_PREFIXES = {"name": b"", "gwgc": b"", "hyperleda": b"", "2mass": b"2MASX J", "glade": b"GLADE+ "}


@dataclass(frozen=True, eq=False)
class Hosts:
    """The galaxies that may be the host, in NESTED order. Their weights are shares of the whole probability.

    `distance_mpc` is the catalogue's. `rows` counts the whole catalogue, and `weighted_by` names what stood
    for each galaxy's rate of mergers.
    """

    sources: Sources
    names: NDArray
    distance_mpc: Floats
    rows: int
    weighted_by: str

    def name(self, row: int) -> str:
        return self.names[row].decode(errors="replace")


def find_hosts(path: Path, skymap: SkyMap, incompleteness: float) -> Hosts | None:
    """The catalogue's galaxies in the map's volume, or None if there are none."""
    if incompleteness == 1:
        return None
    found, rows = _in_volume(path, skymap)
    rate, weighted_by = _merger_rates(found) if found else (np.zeros(0), "")
    weight = rate * found.get("likelihood", 0)
    if not weight.any():
        note(f"none of the {rows:,} galaxies in {path.name} is in the map's volume; used the sky map alone")
        return None
    if skymap.distance is None:
        note(f"the sky map has no distances, so the galaxies in {path.name} count at any distance")
    weight /= weight.sum()
    kept = np.argsort(-weight, kind="stable")[: min(MOST_HOSTS, np.sum(weight > _LEAST_SHARE / len(weight)))]
    kept = kept[np.argsort(found["index"][kept], kind="stable")]
    found = {name: column[kept] for name, column in found.items()}
    distance = skymap.distance and _host_distances(found, *(each[found["pixel"]] for each in skymap.distance))
    xyz, index = unit_vectors(found["ra"], found["dec"]), found["index"]
    sources = Sources(index, xyz, weight[kept] * (1 - incompleteness), reddening(index), distance)
    return Hosts(sources, found["name"], found["distance"], rows, weighted_by)


def with_hosts(sample: Sources, hosts: Hosts | None) -> Sources:
    """The hosts, and a sample of the map for the rest of the probability."""
    if hosts is None:
        return sample
    if (rest := 1 - hosts.sources.weight.sum()) < 1e-5:
        return replace(hosts.sources, weight=hosts.sources.weight / (1 - rest))
    return mixed(hosts.sources, replace(sample, weight=sample.weight * rest))


def mixed(first: Sources, second: Sources) -> Sources:
    """Two sets of sources as one, in NESTED order."""
    index, xyz, weight, ebv = (
        np.concatenate([getattr(first, name), getattr(second, name)]) for name in ("index", "xyz", "weight", "ebv")
    )
    distance = first.distance and second.distance and tuple(np.hstack([first.distance, second.distance]))
    return Sources(index, xyz, weight, ebv, distance)[np.argsort(index, kind="stable")]


def pixel_rows(skymap: SkyMap, index: Ints) -> Ints:
    """The map's row for each index. It means nothing where `density_at` is 0."""
    return np.searchsorted(skymap.first_finest, index, side="right") - 1


def _in_volume(path: Path, skymap: SkyMap) -> tuple[Part, int]:
    """The rows inside the map's volume, each with its likelihood; and the number of all rows."""
    density = skymap.probability / skymap.pixel_deg2
    best = np.argsort(-density)
    least_density = density[best[np.searchsorted(np.cumsum(skymap.probability[best]), _AREA_LEVEL)]]
    parts, rows, count, unplaced = [], 0, 0, 0
    for part in read_catalogue(path):
        distance = part["distance"] if "distance" in part else _luminosity_distance_mpc(part["redshift"])
        placed = np.isfinite(part["ra"] + part["dec"]) & (distance > 0) & (distance < 1e5)
        rows, unplaced = rows + len(placed), unplaced + int(np.sum(~placed))
        parts.append(_part_in_volume(part | {"distance": distance}, placed, skymap, least_density))
        if (count := count + len(parts[-1]["ra"])) > MOST_IN_VOLUME:
            raise InputError(f"{path} has over {MOST_IN_VOLUME:,} galaxies in the map's volume; keep the brighter ones")
    if unplaced:
        note(f"left out {unplaced:,} of the {rows:,} rows of {path.name}, which lack a position or a distance")
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if count else ())}, rows


def _part_in_volume(part: Part, placed: Bools, skymap: SkyMap, least_density: float) -> Part:
    quasar = np.char.strip(part["type"].astype("S2")) == b"Q" if "type" in part else np.False_
    rows = np.flatnonzero(placed & ~quasar)
    index, distance = nested_index(unit_vectors(part["ra"][rows], part["dec"][rows])), part["distance"][rows]
    likelihood, pixel = skymap.density_at(index), pixel_rows(skymap, index)
    stated = part["distance_error"][rows] if "distance_error" in part else np.nan
    error = np.where((stated > 0) & (stated < 1e5), stated, _PECULIAR_KM_S / _HUBBLE_KM_S_MPC)
    error, inside = np.maximum(error, _LEAST_SPREAD * distance), likelihood >= least_density
    if skymap.distance:
        mu, sigma = (each[pixel] for each in skymap.distance)
        spread, z = np.hypot(sigma, error), mu / sigma
        # The map's probability per volume is a Gaussian in distance; this norm is its DISTNORM.
        norm = sigma**2 * ((1 + z * z) * ndtr(z) + z * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))
        likelihood = likelihood * np.exp(-0.5 * ((distance - mu) / spread) ** 2) / spread / np.maximum(norm, 1e-300)
        inside &= np.abs(distance - np.maximum(mu, 0)) < _MOST_SIGMAS * spread
    worked_out = {"index": index, "pixel": pixel, "distance": distance, "error": error, "likelihood": likelihood}
    part = {name: column[rows[inside]] for name, column in part.items()}
    numbers = {name: part[name] for name in part.keys() - {*TEXTS, "redshift", "distance_error"}}
    return numbers | {name: column[inside] for name, column in worked_out.items()} | {"name": _names(part)}


def _luminosity_distance_mpc(redshift: Floats) -> Floats:
    """In a flat universe with Planck's parameters, to redshift 2."""
    z, step = np.linspace(0, 2, 4001, retstep=True)
    comoving = np.cumsum(step / np.sqrt(_MATTER * (1 + z[1:] - step / 2) ** 3 + 1 - _MATTER))
    distance = (1 + z) * np.r_[0, comoving] * _LIGHT_KM_S / _HUBBLE_KM_S_MPC
    return np.interp(redshift, z, distance, right=np.nan)


def _names(part: Part) -> NDArray:
    """Each galaxy's most familiar name, or nothing."""
    names = np.zeros(len(part["ra"]), "S1")
    for column, prefix in _NAME_PREFIXES.items():
        if column in part and (unnamed := names == b"").any():
            cells = np.char.strip(part[column])
            if np.char.startswith(cells, b"b'").all():  # gwemopt saves Python's spelling of bytes
                cells = np.char.strip(np.char.lstrip(cells, b"b"), b"'")
            blanks = [cell for cell in np.unique(cells[np.char.str_len(cells) < 5]) if is_blank(cell.decode("latin-1"))]
            prefixes = np.where(np.char.isdigit(cells), b"PGC ", b"") if column == "hyperleda" else prefix
            named = unnamed & ~np.isin(cells, [*blanks, b"---"])
            names = np.where(named, np.char.add(prefixes, cells), names)
    return names.astype(f"S{np.char.str_len(names).max(initial=1)}")


def _merger_rates(found: Part) -> tuple[Floats, str]:
    """What stands for each galaxy's rate of mergers, and its name.

    A galaxy that lacks the best measure takes the next, scaled by the median ratio of the two where both are
    known. One that lacks them all takes the median.
    """
    if "weight" in found:
        return np.nan_to_num(np.maximum(found["weight"], 0), posinf=0), "the catalogue's weights"
    rate = np.full(len(found["ra"]), np.nan)
    used: list[str] = []
    for label, measure in _measures(found):
        known, have = np.isfinite(measure) & (measure > 0), np.isfinite(rate)
        if not (known & ~have).any():
            continue
        if (known & have).any():
            measure = measure * np.median(rate[known & have] / measure[known & have])
        elif have.any():
            measure = measure * np.median(rate[have]) / np.median(measure[known])
        rate, used = np.where(known & ~have, measure, rate), [*used, label]
    if not used:
        return np.ones(len(rate)), "position and distance alone"
    return np.where(np.isfinite(rate), rate, np.nanmedian(rate)), used[0]


def _measures(found: Part) -> list[tuple[str, Floats]]:
    measures = []
    for column in ("mstar", "log_mstar"):
        if (mass := found.get(column)) is not None and (known := mass[mass > 0]).size:
            # GLADE+ counts in 10¹⁰ Suns, and others in Suns or in their logarithm.
            is_log = column == "log_mstar" or ("glade" not in found and known.max() < 14 and np.median(known) > 7)
            measures.append(
                ("stellar mass", 10 ** np.where((mass > 0) & (mass < 14), mass, np.nan) if is_log else mass)
            )
    for column, label in _MAGNITUDES.items():
        if (apparent := found.get(column)) is not None:
            absolute = apparent - 5 * np.log10(found["distance"]) - 25
            sound = (apparent > 0) & (apparent < 35) & (absolute > _BRIGHTEST_MAG)
            measures.append((label, 10 ** (-0.4 * np.where(sound, absolute, np.nan))))
    return measures


def _host_distances(found: Part, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Each host's distance, given both the catalogue and the map, in the map's convention."""
    precision = found["error"] ** -2 + sigma**-2
    mean = np.maximum((found["distance"] / found["error"] ** 2 + mu / sigma**2) / precision, found["distance"] / 10)
    spread = np.maximum(precision**-0.5, _LEAST_SPREAD * mean)
    # The convention multiplies the Gaussian by the distance squared, which moves its peak out by this much.
    return np.maximum(mean - 2 * spread**2 / mean, mean / 10), spread
