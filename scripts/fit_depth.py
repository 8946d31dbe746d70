"""Print the [filters] tables of ZTF's profile, fitted to a log of real exposures.

    python scripts/fit_depth.py depth_log_2023.csv

Unlike `tooplan telescopes fit`, this starts from a plain guess, so the errors on nights left out of the fit
owe nothing to the built-in terms.
"""

import sys
from dataclasses import replace
from pathlib import Path

from mushroom_plan.plans.depth_fit import filter_tables, fit_log
from mushroom_plan.telescope.depth import Depth
from mushroom_plan.telescope.model import Filter
from mushroom_plan.telescope.profile import load_telescope

if __name__ == "__main__":
    ztf = load_telescope("ztf")
    ztf = replace(ztf, filters={name: Filter(name, Depth(20.5, 1.0, 5.0, 5.0)) for name in ztf.filters})
    print(filter_tables(ztf, fit_log(ztf, Path(sys.argv[1]))), end="")
