"""A draft of a GCN Circular. It speaks of what is planned, since nothing has been observed yet."""

import re
import textwrap

import numpy as np

from ..errors import printable
from ..plans.plan import Plan, pointing_numbers
from ..sky.sphere import FINEST_ORDER, SKY_DEG2
from ..telescope.model import Telescope
from ..util.notes import note
from ..util.times import brief_time, parse_time
from .moc import imaged_ranges, united
from .source import Source, digest


def render(source: Source) -> dict[str, str]:
    if not (parts := list(source.by_telescope())):
        return {}
    event, event_s = printable(source.meta["event"]), parse_time(source.meta["event_time"], "the plan's event_time")
    names = _listed([telescope.name.upper() for telescope, _ in parts])
    sentences = [
        f"We plan to observe the localization region of {event} ({source.meta['event_time'][:19]} UTC) with {names}.",
        *(_observations(telescope, plan, event_s) for telescope, plan in parts),
        "The depths are predictions, not corrected for Galactic extinction.",
        _coverage(source, parts),
    ]
    mission = "LIGO/Virgo/KAGRA " if re.fullmatch(r"S\d{6}[a-z]+", event) else ""
    note("circular.txt is a draft: add the authors, and after the night put in what was really observed")
    body = textwrap.fill(" ".join(sentences), 79, break_on_hyphens=False, break_long_words=False)
    return {"circular.txt": f"SUBJECT: {mission}{event}: planned {names} observations\n\n[AUTHORS] report:\n\n{body}\n"}


def _observations(telescope: Telescope, plan: Plan, event_s: float) -> str:
    fields, (low_s, high_s) = len(pointing_numbers(plan)[0]), np.percentile(plan.exposure_s, [0, 100]).round()
    length = f"{low_s:g} s" if low_s == high_s else f"{low_s:g} to {high_s:g} s"
    depths = [f"{np.median(plan.depth_mag[plan.filter == name]):.1f} in {name}" for name in np.unique(plan.filter)]
    return (
        f"{telescope.name.upper()} will take {len(plan)} exposure{'s' * (len(plan) > 1)} of {length} in {fields} "
        f"field{'s' * (fields > 1)}, from {brief_time(plan.start_s[0])} UTC ({(plan.start_s[0] - event_s) / 3600:.1f} "
        f"hours after the event) to {brief_time(plan.end_s.max())} UTC, to a median 5-sigma depth (AB mag) of "
        f"{_listed(depths)}."
    )


def _coverage(source: Source, parts: list[tuple[Telescope, Plan]]) -> str:
    spans = united(np.concatenate([imaged_ranges(plan, telescope) for telescope, plan in parts]))
    area = float(np.diff(spans).sum()) / (12 * 4**FINEST_ORDER) * SKY_DEG2
    imaged, twice = (f"{source.meta['scores'][key]:.1%}" for key in ("imaged", "coverage"))
    if source.meta.get("rows_digest") != digest(source.plan):
        imaged = twice = "[PERCENT]"
        note("the plan was edited after it was scored, so circular.txt gives no coverage; run `tooplan check`")
    skymap = printable(re.split(r"[/\\]", source.meta["skymap"].partition("?")[0])[-1])
    earlier = "Together with our earlier exposures, they" if source.settings.observed.entries else "They"
    return (
        f"The exposures span {f'{area:.0f}' if area >= 10 else f'{area:.2g}'} square degrees, allowing for chip gaps. "
        f"{earlier} cover {imaged} of the probability in the sky map {skymap}, and {twice} at least twice, "
        f"{source.settings.revisit_s / 60:g} minutes or more apart."
    )


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
