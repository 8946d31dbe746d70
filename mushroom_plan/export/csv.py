"""A plain table for a spreadsheet or a telescope's own scripts. ``--observed`` reads it back."""

import csv
import io

from ..util.times import iso, to_mjd
from .source import Source

_HEADER = "start_utc start_mjd telescope field_id ra_deg dec_deg filter exposure_s airmass depth_mag probability"


def render(source: Source) -> dict[str, str]:
    files = {}
    for telescope, plan in source.by_telescope():
        text, probability = io.StringIO(), source.probability(plan)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(_HEADER.split())
        for row in range(len(plan)):
            when = iso(plan.start_s[row]), f"{to_mjd(plan.start_s[row]):.8f}"
            where = plan.field_id[row], f"{plan.ra_deg[row]:.5f}", f"{plan.dec_deg[row]:.5f}"
            how = _inert(plan.filter[row]), f"{plan.exposure_s[row]:.1f}"
            expected = f"{plan.airmass[row]:.3f}", f"{plan.depth_mag[row]:.3f}", f"{probability[row]:.6f}"
            writer.writerow([*when, _inert(telescope.name), *where, *how, *expected])
        files[f"{telescope.name}-plan.csv"] = text.getvalue()
    return files


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
