"""A survey, as data."""

from dataclasses import dataclass

from ..telescope.model import Fields, Telescope


@dataclass(frozen=True)
class Spells:
    """Something that happens at random for `share` of the time, in spells that last `mean_s` on average."""

    share: float = 0.0
    mean_s: float = 3600.0


@dataclass(frozen=True, eq=False)
class Programme:
    """Each field that is due asks for a visit in each of `filters` in one night, and then rests for `gap_nights`.

    A fallback programme has no share; it gets the time that no other can use.
    """

    name: str
    share: float
    fields: Fields
    filters: tuple[str, ...]
    exposure_s: float
    gap_nights: int
    months: tuple[int, ...]
    fallback: bool


@dataclass(frozen=True, eq=False)
class BlockDesign:
    """What `ilp` and `greedy` schedule. `overhead_s` is assumed between exposures until they are routed."""

    programmes: tuple[Programme, ...]
    block_s: float
    revisit_s: float
    overhead_s: float


@dataclass(frozen=True, eq=False)
class DeepFields:
    """Single fields that get `share` of the time, `duration_s` at a stretch."""

    fields: Fields
    share: float
    duration_s: float
    filters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ScanDesign:
    """What `meridian` schedules. `pause_s` is the time that a visit needs beyond its exposure and the slew."""

    dec_deg: tuple[float, float]
    tiles: int
    rotate: bool
    route: bool
    exposure_s: float
    pause_s: float
    revisit_s: float
    filters: tuple[str, ...]
    dark_filters: tuple[str, ...]
    moon_separation_deg: float
    deep: DeepFields | None


@dataclass(frozen=True, eq=False)
class ArrayDesign:
    """What `array` schedules. A visit takes one slot, and a site gets its work a block at a time."""

    fields: Fields
    priority: tuple[float, ...]
    filter: str
    slot_s: float
    slots_per_block: int


@dataclass(frozen=True, eq=False)
class Survey:
    """`sites` holds the telescopes that share each sky. `profile` names the profile that they are made from."""

    name: str
    strategy: str
    profile: str
    sites: dict[str, tuple[Telescope, ...]]
    design: BlockDesign | ScanDesign | ArrayDesign
    cloud: Spells
    downtime: Spells
    haze: Spells

    @property
    def telescopes(self) -> dict[str, Telescope]:
        return {telescope.name: telescope for site in self.sites.values() for telescope in site}

    @property
    def telescope(self) -> Telescope:
        """The first telescope, which outside an array is the only one."""
        return next(iter(self.sites.values()))[0]
