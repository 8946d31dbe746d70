"""Each mission's conventions, which hold in JSON and in VOEvents: what its error radius means, and its source classes.

The sources are GCN's pages on each mission and its schemas (github.com/nasa-gcn/gcn-schema), unless another is named.
"""

from dataclasses import replace

from .notice import Circle, Notice

ONE_SIGMA = 0.68  # the missions' "1σ" radius holds 68%
MAXI_TYPICAL_DEG = 1.0  # GCN gives 0.5° to 1°, statistical and systematic, at 90%

# Pairs of a share of sources and the radius that holds 68% of their systematic errors.
_GBM_FINAL = ((0.52, 1.8), (0.48, 4.1))  # GCN Circular 25726
_GBM_EARLY = ((0.9, 3.7), (0.1, 14.0))  # Connaughton et al. 2015
_GECAM = ((1.0, 2.5),)  # "GECAM Localization of High Energy Transients and the Systematic Error"
_MAXI = ((1.0, 0.07),)  # 0.1° at 90%, as in GCN Circular 33265

# Fermi GBM's classes, by the number that a VOEvent gives as Most_Likely_Index.
GBM_CLASSES = {
    "0": "ERROR",
    "1": "UNRELIABLE_LOCATION",
    "2": "LOCAL_PARTICLES",
    "3": "BELOW_HORIZON",
    "4": "GRB",
    "5": "GENERIC_SGR",
    "6": "GENERIC_TRANSIENT",
    "7": "DISTANT_PARTICLES",
    "8": "SOLAR_FLARE",
    "9": "CYG_X1",
    "10": "SGR_1806_20",
    "11": "GROJ_0422_32",
    "19": "TGF",
}
KNOWN_SOURCE = "KNOWN_SOURCE"
_UNTRUSTED = ("ERROR", "UNRELIABLE_LOCATION", "BELOW_HORIZON")
_NO_BURST = {"PARTICLES", "PARTICLE", "SOLAR", "SF", "SGR", "TGF", "TEB", "CYG", "GROJ", "KNOWN", "OCCULT", "NOISE"}


def with_systematics(where: Circle, instrument: str, final: bool = False) -> Circle:
    """A statistical error, widened by the instrument's systematic one if that is known."""
    known = {"GBM": _GBM_FINAL if final else _GBM_EARLY, "GECAM": _GECAM, "MAXI": _MAXI}
    return replace(where, systematics=known.get(instrument.upper(), ()))


def with_class(alert: Notice, source_class: str | None) -> Notice:
    """The alert, given the mission's likeliest class for the source. An unfamiliar class changes nothing."""
    name = "_".join(str(source_class).upper().split())
    if name in _UNTRUSTED:
        return replace(alert, doubt=f"the mission classes it as {name}")
    if alert.kind == "grb" and _NO_BURST & set(name.split("_")):
        caveat = f"the mission classes this trigger as {name[:40]}, not as a burst"
        return replace(alert, kind="other", caveats=(*alert.caveats, caveat))
    return alert
