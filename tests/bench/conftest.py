import sys

import pytest
from support import EVENT, blob, write_fits

from mushroom_plan.util.times import parse_time, to_mjd

# Field 669 three times, 40 minutes apart, near the zenith; then field 300, which is below the horizon.
_ROWS = [(669, 170.0, 33.35, 5.0, "g"), (669, 170.0, 33.35, 5.67, "r"), (300, 350.0, -17.0, 6.0, "r")]
_STAND_IN = """#!{python} -S
import sys
from pathlib import Path

here = Path(__file__).parent.parent
if "--outputDir" not in sys.argv:
    print((here / "version").read_text())
    sys.exit()
option = lambda flag: sys.argv[sys.argv.index(flag) + 1]
with open(here / "runs", "a") as runs:
    print(option("--gpstime"), file=runs)
if (here / "broken").exists():
    sys.exit("ValueError: no tiles")
Path(option("--outputDir"), "schedule_ZTF.dat").write_text((here / "schedule").read_text())
"""


@pytest.fixture(scope="session")
def make_gwemopt(tmp_path_factory):
    """Makes an environment whose Python answers as gwemopt's does, with a fixed schedule, and logs its runs."""

    def make():
        folder = tmp_path_factory.mktemp("gwemopt")
        mjd = to_mjd(parse_time(EVENT, "event"))
        lines = [f"{n} {ra} {dec} {mjd + h / 24:.5f} 21.65 299 0.1 1.1 {band} \n" for n, ra, dec, h, band in _ROWS]
        (folder / "schedule").write_text("".join(lines))
        (folder / "version").write_text("0.4.2")
        (folder / "bin").mkdir()
        (folder / "bin/python").write_text(_STAND_IN.format(python=sys.executable))
        (folder / "bin/python").chmod(0o755)
        return folder

    return make


@pytest.fixture(scope="session")
def three_maps(tmp_path_factory):
    """The first map's true source is at its centre and near, and the second's is far away on the sky."""
    from astropy.io import fits

    folder = tmp_path_factory.mktemp("maps")
    for name, ra, sigma_deg, truth in (("a", 170, 2, (171, 34.4, 20)), ("b", 172, 3, (10, -60, 20)), ("c", 160, 4, ())):
        path = write_fits(folder / f"{name}.fits", blob(ra=ra, dec=34, sigma_deg=sigma_deg, order=5))
        for key, value in zip(("TRUE_RA", "TRUE_DEC", "TRUE_DL"), truth, strict=False):
            fits.setval(path, key, value=value, ext=1)
    return folder
