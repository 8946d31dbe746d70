"""A schedule as gwemopt 0.4.2 writes and reads it (``gwemopt/io/schedule.py``): nine columns and no header."""

from ..util.times import to_mjd
from .source import Source


def render(source: Source) -> dict[str, str]:
    files = {}
    for telescope, plan in source.by_telescope():
        columns = (plan.field_id, plan.ra_deg, plan.dec_deg, to_mjd(plan.start_s), plan.depth_mag, plan.exposure_s)
        rows = zip(*columns, source.probability(plan), plan.airmass, plan.filter, strict=True)
        # gwemopt rounds to a second of time and of exposure, which would eat into the slews. It reads decimals too.
        files[f"schedule_{telescope.name.upper()}.dat"] = "".join(
            f"{field} {ra:.5f} {dec:.5f} {mjd:.8f} {depth:.5f} {exposure_s:g} {share:.5f} {airmass:.5f} {band}\n"
            for field, ra, dec, mjd, depth, exposure_s, share, airmass, band in rows
        )
    return files
