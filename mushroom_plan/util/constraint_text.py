"""astroplan's constraints as text, like ``MoonSeparationConstraint(min='30 deg')``, for options and stored settings.

Only astroplan's own classes can be built from text. A user's class is stored by name, so that a later check can say
what it has left out.
"""

import ast
import datetime
import inspect
from typing import Any

from ..errors import InputError, unknown
from .times import iso, parse_time

NOT_STORED = " (an object in Python)"
_OWN = (
    "AirmassConstraint",
    "AltitudeConstraint",
    "AtNightConstraint",
    "GalacticLatitudeConstraint",
    "LocalTimeConstraint",
    "MoonIlluminationConstraint",
    "MoonSeparationConstraint",
    "SunSeparationConstraint",
    "TimeConstraint",
)
_LONGEST_TEXT = 1000


def describe(constraint: Any) -> str:
    """Text from which `build` makes the same constraint; failing that, its name followed by `NOT_STORED`."""
    import astroplan

    name = type(constraint).__name__
    if name not in _OWN or type(constraint) is not getattr(astroplan, name):
        return name + NOT_STORED
    arguments = []
    for key, parameter in inspect.signature(type(constraint)).parameters.items():
        value = _literal(getattr(constraint, key))
        if value != _literal(parameter.default):
            arguments.append(f"{key}={value!r}")
    return f"{name}({', '.join(arguments)})"


def build(text: str, flag: str) -> Any:
    """One of astroplan's constraints. The text is parsed, and never run."""
    import astroplan

    remedy = "write it like AirmassConstraint(max=2) or MoonSeparationConstraint(min='30 deg')"
    try:
        call = ast.parse(text[:_LONGEST_TEXT], mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError("it is not a name with arguments")
        name = call.func.id
        if name not in _OWN:
            raise unknown("constraint", name, _OWN)
        positional = [_argument(name, node, flag) for node in call.args]
        named = {str(each.arg): _argument(name, each.value, flag) for each in call.keywords}
        return getattr(astroplan, name)(*positional, **named)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(f"{flag}: cannot read {text[:80]!r}; {remedy}") from None


def _literal(value: Any) -> Any:
    if hasattr(value, "utc"):
        return iso(parse_time(value, "a TimeConstraint"))
    if hasattr(value, "unit"):
        return f"{value.value:.12g} {value.unit}".strip()
    if isinstance(value, datetime.time):
        return value.isoformat()
    return value.item() if hasattr(value, "dtype") else value


def _argument(name: str, node: ast.expr, flag: str) -> Any:
    from astropy.time import Time
    from astropy.units import Quantity

    value = ast.literal_eval(node)
    if not isinstance(value, str):
        return value
    if name == "TimeConstraint":
        return Time(parse_time(value, flag), format="unix")
    if name == "LocalTimeConstraint":
        return datetime.time.fromisoformat(value)
    return value if value[:1].isalpha() else Quantity(value)  # a word names an ephemeris
