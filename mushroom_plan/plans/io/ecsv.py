"""plan.ecsv: a plan and the settings that it was made with.

It is written by hand, because importing astropy's tables would add a third to a plan's time. The tests
read it with astropy.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...util.arrays import Strings
from ..plan import Plan

FORMAT_VERSION = 1
_COLUMNS = (
    {"name": "start", "datatype": "string", "description": "UTC time at which the shutter opens"},
    {"name": "telescope", "datatype": "string"},
    {"name": "field_id", "datatype": "int64"},
    {"name": "ra", "unit": "deg", "datatype": "float64", "description": "ICRS"},
    {"name": "dec", "unit": "deg", "datatype": "float64", "description": "ICRS"},
    {"name": "filter", "datatype": "string"},
    {"name": "exposure", "unit": "s", "datatype": "float64"},
    {"name": "airmass", "datatype": "float64", "description": "at mid-exposure"},
    {"name": "depth", "unit": "mag", "datatype": "float64", "description": "predicted 5-sigma limit, before dust"},
)


def format_plan(plan: Plan, meta: Mapping[str, Any]) -> str:
    """The text of plan.ecsv."""
    return format_header(meta) + format_rows(plan)


def format_header(meta: Mapping[str, Any], labels: Iterable[str] = ()) -> str:
    """Each item of the metadata is one line of JSON, which is also YAML. `labels` names further columns of words."""
    items = {"format_version": FORMAT_VERSION, **meta}.items()
    columns = [*_COLUMNS, *({"name": name, "datatype": "string"} for name in labels)]
    header = ["%ECSV 1.0", "---", "datatype:", *(f"- {json.dumps(column)}" for column in columns), "meta:"]
    header += [f"  {key}: {json.dumps(value)}" for key, value in items]
    lines = [f"# {line}" for line in (*header, "schema: astropy-2.0")]
    return "\n".join([*lines, " ".join(column["name"] for column in columns), ""])


def format_rows(plan: Plan, *labels: Strings) -> str:
    """A line for each exposure. A survey has millions, so the times are turned into text all at once."""
    start_us = np.rint((plan.start_s + 0.0005) * 1e6).astype("datetime64[us]")
    columns = [np.datetime_as_string(start_us, "ms"), *list(vars(plan).values())[1:], *labels]
    line = "%s %s %d %.5f %.5f %s %.1f %.3f %.3f" + " %s" * len(labels) + "\n"
    return "".join(line % row for row in zip(*(column.tolist() for column in columns), strict=True))
