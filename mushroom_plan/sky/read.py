"""Read any LVK, Fermi GBM or IPN sky map into a `SkyMap`, in bounded memory."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, printable
from ..util.arrays import Floats, Ints
from ..util.notes import collected_notes, note
from ..util.times import DAY_S, JD_MINUS_MJD, parse_time
from . import distance
from .fits import BinaryTable, Header, open_table
from .skymap import SkyMap
from .sphere import FINEST_ORDER, finest_shift

MAX_LISTED_PIXELS = 5_000_000
_CHUNK = 4**9
_FINEST_DOUBLE_ORDER = 10  # a finer RING map is held in single precision, to save memory
_FAINT = 1e-5  # pixels merge while they hold less than one of the positions that scores are summed over
_PROBABILITY_NAMES = ("PROB", "PROBABILITY", "PROBDENSITY")
_DISTANCE_NAMES = ["DISTMU", "DISTSIGMA"]

Pixels = list[NDArray]  # order, index, probability, and perhaps DISTMU and DISTSIGMA


def read_skymap(path: Path) -> SkyMap:
    with collected_notes() as notes:
        skymap = _read_skymap(path)
    return replace(skymap, notes=tuple(notes))


def _read_skymap(path: Path) -> SkyMap:
    header, pixels = _read_pixels(path, expected_total=1.0)
    if 0 < (total := pixels[2].sum()) < 0.5:
        header, pixels = _read_pixels(path, total)
    if not 0 < total < np.inf:
        raise InputError(f"{path} has zero probability everywhere; check that it is a sky map")
    if abs(total - 1) > 0.01:
        note(f"the map's probability sums to {total:.3g}; scaled to 1")
    keep = np.flatnonzero(pixels[2] > 0)
    keep = keep[np.argsort(pixels[1][keep] << finest_shift(pixels[0][keep]))]
    order, index, probability, *ansatz = (values[keep] for values in pixels)
    if ((index << finest_shift(order))[1:] < ((index + 1) << finest_shift(order))[:-1]).any():
        raise InputError(f"{path} is corrupt: its pixels overlap; download it again")
    probability = probability / total
    with open(path, "rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    distances = _distances(header, probability, ansatz)
    return SkyMap(_name(header, path), order, index, probability, distances, _event_s(header), checksum)


def _read_pixels(path: Path, expected_total: float) -> tuple[Header, Pixels]:
    with open_table(path) as table:
        ordering = _ordering(table)
        names = [_probability_column(table)]
        names += _DISTANCE_NAMES if set(_DISTANCE_NAMES) <= set(table.names) else []
        if any(
            table.row_type[name].base.kind not in "fiu" or table.length(name) != table.length(names[0])
            for name in names
        ):
            raise InputError(f"{path} is not a sky map: its columns are not numbers of equal length")
        if ordering == "NUNIQ" or "PIXEL" in table.names:
            pixels = _listed_pixels(table, names, ordering)
        else:
            order = _order(table, table.length(names[0]))
            chunks = _ring_chunks(table, names, order) if ordering == "RING" else table.chunks(names, _CHUNK)
            pixels = _merged_pixels(chunks, order, expected_total)
            if names[0] == "PROBDENSITY":
                pixels[2] = pixels[2] * np.pi / 3 / 4.0**order
        return table.header, pixels


def _ordering(table: BinaryTable) -> str:
    frame = str(table.header.get("COORDSYS", "C")).upper()
    if frame.startswith(("G", "ECL")) or frame == "E":
        raise InputError(f"{table.path} has COORDSYS {frame!r}; rotate it to equatorial coordinates (healpy.Rotator)")
    ordering = "NUNIQ" if "UNIQ" in table.names else str(table.header.get("ORDERING", "")).upper()
    if "UNIQ" not in table.names and ordering not in ("RING", "NESTED", "NEST"):
        raise InputError(f"{table.path} is not a sky map: it has no UNIQ column, and no ORDERING of RING or NESTED")
    return ordering


def _probability_column(table: BinaryTable) -> str:
    if known := [name for name in _PROBABILITY_NAMES if name in table.names]:
        return known[0]
    others = [name for name in table.names if name not in ("UNIQ", "PIXEL")]
    if not others:
        raise InputError(f"{table.path} has no probability column; it is a coverage map, not a sky map")
    note(f"the map has no PROB column; took {printable(others[0])} as the probability and ignored any others")
    return others[0]


def _order(table: BinaryTable, pixels: int) -> int:
    for order in range(FINEST_ORDER + 1):
        if pixels == 12 * 4**order:
            return order
    raise InputError(f"{table.path} is not a whole HEALPix map with an nside that is a power of 2; resample it")


def _clean(probability: NDArray) -> Floats:
    probability = probability.astype(float)
    if not (valid := (probability >= 0) & (probability < np.inf)).all():
        note("some pixels have a negative, infinite or missing probability; taken as 0")
        probability[~valid] = 0
    return probability


def _listed_pixels(table: BinaryTable, names: list[str], ordering: str) -> Pixels:
    """A multi-order map, or a flat one that lists only some of its pixels."""
    if table.length(names[0]) > MAX_LISTED_PIXELS:
        raise InputError(f"{table.path} lists over {MAX_LISTED_PIXELS:,} pixels, the limit; lower its resolution")
    chunks = table.chunks(["UNIQ" if ordering == "NUNIQ" else "PIXEL", *names], _CHUNK)
    index, probability, *ansatz = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    index, probability = index.astype(np.int64), _clean(probability)
    if ordering == "NUNIQ":
        order = np.searchsorted(4 ** np.arange(2, FINEST_ORDER + 2), index, side="right")
        index = index - 4 ** (order + 1)
    else:
        nside = table.header.get("NSIDE")
        order = np.full(len(index), _order(table, 12 * nside**2 if isinstance(nside, int) else 0))
    if len(index) != len(probability) or ((index < 0) | (index >= 12 * 4**order)).any():
        raise InputError(f"{table.path} is corrupt: it has impossible pixel numbers; download it again")
    if ordering == "RING":
        import healpy

        index = healpy.ring2nest(2 ** int(order[0]), index)
    if names[0] == "PROBDENSITY":
        probability = probability * np.pi / 3 / 4.0**order
    return [order, index, probability, *(values.astype(float) for values in ansatz)]


def _ring_chunks(table: BinaryTable, names: list[str], order: int) -> Iterator[list[NDArray]]:
    """A RING map's columns, a chunk at a time in NESTED order."""
    import healpy

    # A likelihood that was never normalised can lie outside single precision's range.
    double = table.row_type[names[0]].base.itemsize > 4 and order <= _FINEST_DOUBLE_ORDER
    columns, filled = np.empty((len(names), 12 * 4**order), np.float64 if double else np.float32), 0
    for chunk in table.chunks(names, _CHUNK):
        with np.errstate(over="ignore"):
            columns[:, filled : filled + len(chunk[0])] = chunk
        filled += len(chunk[0])
    occupied = np.ones(-(-filled // _CHUNK), bool)
    if np.count_nonzero(columns[0]) < filled // 8:  # a small region, so most chunks need no reordering
        occupied = (
            np.bincount(healpy.ring2nest(2**order, np.flatnonzero(columns[0])) // _CHUNK, None, len(occupied)) > 0
        )
    for first, needed in zip(range(0, filled, _CHUNK), occupied, strict=True):
        nested = np.arange(first, min(first + _CHUNK, filled))
        yield list(columns[:, healpy.nest2ring(2**order, nested)] if needed else np.zeros((len(names), len(nested))))


def _merged_pixels(chunks: Iterable[list[NDArray]], order: int, total: float) -> Pixels:
    parts, first, seen = [], 0, 0.0
    for probability, *ansatz in chunks:
        probability = _clean(probability)
        seen += probability.sum()
        parts += _merge_faint(order, first, probability, ansatz, _FAINT * max(total, seen))
        first += len(probability)
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _merge_faint(order: int, first: int, probability: Floats, ansatz: list[NDArray], faint: float) -> list[Pixels]:
    """Merge every four pixels that hold next to nothing, again and again, keeping their likeliest distance."""
    levels = [probability]
    while len(levels) <= order and len(levels[-1]) % 4 == 0 and first % 4 ** len(levels) == 0:
        finer = levels[-1]
        levels.append(finer[0::4] + finer[1::4] + finer[2::4] + finer[3::4])
    parts = []
    chosen: Ints = np.arange(len(levels[-1]))
    for up in reversed(range(len(levels))):
        split = levels[up][chosen] >= (faint if up else np.inf)
        kept = likeliest = chosen[~split]
        for finer in reversed(levels[: up if ansatz else 0]):
            likeliest = 4 * likeliest + finer.reshape(-1, 4)[likeliest].argmax(axis=1)
        distances = [values[likeliest].astype(float) for values in ansatz]
        parts.append([np.full(len(kept), order - up), kept + (first >> 2 * up), levels[up][kept], *distances])
        chosen = (4 * chosen[split, None] + np.arange(4)).ravel()
    return parts


def _distances(header: Header, probability: Floats, ansatz: Pixels) -> tuple[Floats, Floats] | None:
    """Each pixel's distance parameters, or the map's overall ones where it has none."""
    mu, sigma = ansatz or np.full((2, len(probability)), np.nan)
    valid = distance.is_valid(mu, sigma)
    mean, spread = (header.get(key) for key in ("DISTMEAN", "DISTSTD"))
    if not all(isinstance(value, int | float) and 0 < value < np.inf for value in (mean, spread)):
        if not valid.any():
            return None
        mean, spread = distance.mean_and_spread(mu[valid], sigma[valid], probability[valid])
    if (missing := probability[~valid].sum()) > 0.001:
        note(f"{missing:.1%} of the probability has no valid distance; used the map's {mean:.0f} Mpc there")
    overall = distance.from_moments(mean, spread)  # type: ignore[arg-type]
    return np.where(valid, mu, overall[0]), np.where(valid, sigma, overall[1])


def _name(header: Header, path: Path) -> str:
    """The event's public name: the header's, unless that is a placeholder or an internal id."""
    stem = path.name.partition(".")[0]
    name = printable(header.get("OBJECT", "")).strip()
    public = re.match(r"(?:[MT]?S|GW|GRB)\d{6}[a-zA-Z]*", stem)
    if not name or re.fullmatch(r"\d+|FULLSKY|PARTIAL|coinc_event.*", name) or (public and re.fullmatch(r"G\d+", name)):
        return printable(public[0] if public else stem)
    return name


def _event_s(header: Header) -> float | None:
    try:
        if "TRIGTIME" in header and "MJDREFI" in header:  # Fermi, whose DATE-OBS is where the data begin
            days = float(header.get("MJDREFF", 0)) + float(header["TRIGTIME"]) / DAY_S
            return parse_time(sum(erfa.taiutc(*erfa.tttai(JD_MINUS_MJD + header["MJDREFI"], days))), "TRIGTIME")
    except (TypeError, ValueError):
        pass
    for key in ("DATE-OBS", "MJD-OBS"):
        try:
            if not re.fullmatch(r"\d{4}-\d\d-\d\d", str(header[key])):  # a date alone is not the event's time
                return parse_time(header[key], key)
        except (KeyError, InputError):
            pass
    return None
