"""What SkyPortal hands to an outside planner."""

import numpy as np
from astropy.table import Table
from astropy.time import Time
from ligo.skymap.io import write_sky_map


def write_as_skyportal(path, skymap):
    """A whole-sky multi-order map whose only metadata is the event's GPS time. `skymap` must be of one order."""
    order = int(skymap.order[0])
    table = Table({"UNIQ": 4 ** (order + 1) + np.arange(12 * 4**order)})
    density = skymap.probability / (np.pi / 3 / 4**order)
    columns = zip(("PROBDENSITY", "DISTMU", "DISTSIGMA"), (density, *skymap.distance), (0, np.inf, 1), strict=True)
    for name, values, elsewhere in columns:
        table[name] = np.full(len(table), elsewhere, float)
        table[name][skymap.index] = values
    table["DISTNORM"] = 1 / (table["DISTMU"] ** 2 + table["DISTSIGMA"] ** 2)
    write_sky_map(str(path), table, moc=True, gps_time=Time(skymap.event_s, format="unix").gps)
    return path
