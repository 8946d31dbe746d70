"""Read a TOML file that someone typed. Each mistake is reported with its key, its line and the remedy.

    top = read_toml(path)
    top.require_version(1)
    site = top.table("site").only("latitude_deg", "height_m")
    latitude_deg = site.number("latitude_deg", -90, 90)
    height_m = site.number("height_m", 0, 9000, default=0)

A key without a default is required.
"""

import re
import tomllib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, did_you_mean, printable
from .text import read_text

MAX_BYTES = 1 << 20
Key = str | int
_REQUIRED: Any = object()
_STATEMENT = re.compile(r"""^[ \t]*(?:\[\[?[ \t]*[A-Za-z_"']|[\w"'-][\w"'. \t-]*=)""", re.M)
_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,31}")
_SYNTAX_REMEDIES = {
    r"[“”‘’]": 'use straight quotes (")',
    r"=\s*[-+]?\d+,\d": "write decimals with a point, and lists in [brackets]",
    r'"[^"]*\\': "write paths with / or in 'single quotes'",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[-+]?\d[\d.]*\s*[^\d\s.,\]}#]": "write a bare number, or put text in quotes",
    r"=\s*[A-Za-z]": "put text in quotes",
}


def read_toml(path: Path) -> "Section":
    """The top level of a TOML file in any common encoding."""
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    try:
        return Section(path, text, tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply; flatten them") from None
    except ValueError as error:
        raise _syntax_error(path, text, error) from None


def _syntax_error(path: Path, text: str, error: ValueError) -> InputError:
    lines = text.rstrip("\n").split("\n")
    found = re.search(r"at line (\d+)", str(error))  # before Python 3.14, tomllib gives the place in no other way
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    if _holds("\n".join(lines[: number - 1]), ()) and _holds(line, ()):  # each is sound, so they clash
        problem = "given twice; remove one"
    else:
        cause = str(error).split(" (at ")[0][:80].lower()
        remedies = (remedy for pattern, remedy in _SYNTAX_REMEDIES.items() if re.search(pattern, line[:1000]))
        problem = f"{cause}; {next(remedies, 'write key = value, and close each quote and bracket')}"
    return InputError(f"{path}, line {number}: {printable(line[:60])}: {problem}")


@dataclass(frozen=True)
class Section:
    """A table of a TOML file. `place` is the keys that lead to it. Keys that it lacks are taken from `base`."""

    file: Path
    source: str
    values: dict[str, Any]
    place: tuple[Key, ...] = ()
    base: "Section | None" = None

    def __contains__(self, key: str) -> bool:
        return key in self._setting(key).values

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*(self.base or ()), *self.values]))

    def afresh_with(self, key: str) -> "Section":
        """The table without its base if it sets `key`, on which the meaning of the other keys depends."""
        if key in self.values or self.base is None:
            return replace(self, base=None)
        return replace(self, base=self.base.afresh_with(key))

    def fault(self, key: str | None, problem: str) -> InputError:
        """An error about a key, or about the table itself. `problem` gives the cause and the remedy."""
        if key is not None and (owner := self._setting(key)) is not self:
            return owner.fault(key, problem)
        place = self.place if key is None else (*self.place, key)
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        return InputError(printable(f"{self.file}, line {self._line(place)}: {name[:80]}: {problem}"))

    def only(self, *known: str) -> "Section":
        """Refuse any other key. Call it first, so that a misspelt key is not reported as a missing one."""
        for key in self:
            if key not in known:
                raise self.fault(key, f"unknown key; {_suggestion(key, known)}")
        return self

    def require_version(self, newest: int) -> int:
        """The file's format version, which is 1 if it gives none."""
        version = self.integer("version", 1, 10**9, default=1)
        if version > newest:
            raise self.fault("version", f"{version} is newer than this tooplan reads ({newest}); upgrade tooplan")
        return version

    def get(self, key: str, fits: Callable[[Any], object], wanted: str, default: Any = _REQUIRED) -> Any:
        """A value that `fits`; `wanted` says in words what does."""
        if key not in self:
            if default is _REQUIRED:
                raise self.fault(key, f"missing; add it, as {wanted}")
            return default
        if not fits(value := self._setting(key).values[key]):
            shown = "a table" if isinstance(value, dict) else repr(value)[:60]
            raise self.fault(key, f"{shown} will not do; give {wanted}")
        return value

    def number(self, key: str, least: float, most: float, default: Any = _REQUIRED) -> float:
        return self.get(key, _within(least, most), f"a number from {least:g} to {most:g}", default)

    def integer(self, key: str, least: int, most: int, default: Any = _REQUIRED) -> int:
        wanted = f"a whole number from {least} to {most}"
        return self.get(key, lambda value: type(value) is int and least <= value <= most, wanted, default)

    def pair(self, key: str, least: float, most: float, default: Any = _REQUIRED) -> tuple[float, float]:
        wanted = f"two numbers from {least:g} to {most:g}, in [brackets]"
        return tuple(self.get(key, _list_of(_within(least, most), 2), wanted, default))

    def span(self, key: str, least: float, most: float, default: Any = _REQUIRED) -> tuple[float, float]:
        """A pair whose second number is not below its first."""
        low, high = self.pair(key, least, most, default)
        if low > high:
            raise self.fault(key, f"it runs backwards; write [{high:g}, {low:g}]")
        return low, high

    def pairs(self, key: str, least: float, most: float) -> list[tuple[float, float]]:
        wanted = f"pairs of numbers from {least:g} to {most:g}, like [[0, 20], [180, 30]]"
        return [tuple(each) for each in self.get(key, _list_of(_list_of(_within(least, most), 2)), wanted, [])]

    def flag(self, key: str, default: Any = _REQUIRED) -> bool:
        return self.get(key, lambda value: isinstance(value, bool), "true or false, without quotes", default)

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        return self.get(key, _is_text, "text in quotes", default)

    def texts(self, key: str, default: Any = _REQUIRED) -> tuple[str, ...]:
        return tuple(self.get(key, _list_of(_is_text), 'a list of text, like ["a", "b"]', default))

    def choice(self, key: str, choices: Iterable[str], default: Any = _REQUIRED) -> str:
        """One of some lower-case words, in any case."""
        known = list(choices)
        if key not in self:
            return self.get(key, _is_text, "one of " + ", ".join(f'"{each}"' for each in known), default)
        if (word := self.text(key).strip().lower()) not in known:
            raise self.fault(key, f"{word[:60]!r} is unknown; {_suggestion(word, known)}")
        return word

    def safe_name(self, key: str, name: str) -> str:
        """`name`, given at `key`, if it is fit for a file name, an option and an unquoted cell of a table."""
        if not _SAFE_NAME.fullmatch(name):
            rule = "use up to 32 of A-Z, a-z, 0-9, - and _, with a letter first"
            raise self.fault(key, f"{name[:60]!r} cannot be a name; {rule}")
        return name

    def path(self, key: str) -> Path:
        """A file that exists, named from the folder of the TOML file."""
        path = self._setting(key).file.parent / self.text(key)
        try:
            if path.is_file():
                return path
        except OSError:
            pass
        raise self.fault(key, f"there is no file {str(path)[:200]}; give its path from this file's folder")

    def table(self, key: str) -> "Section":
        """A table, which is empty if the file lacks it."""
        self.get(key, lambda value: isinstance(value, dict), "a table: a [heading] or { key = value }", {})
        base = self.base and self.base.table(key)
        return replace(self, values=self.values.get(key, {}), place=(*self.place, key), base=base)

    def tables(self, key: str) -> list["Section"]:
        rows = self.get(key, _list_of(lambda value: isinstance(value, dict)), "a list of tables, like [{ … }]", [])
        owner = self._setting(key)
        return [Section(owner.file, owner.source, row, (*self.place, key, at)) for at, row in enumerate(rows)]

    def _setting(self, key: str) -> "Section":
        """The nearest of this table and its bases that sets a key, or else this one."""
        return self.base._setting(key) if key not in self.values and self.base and key in self.base else self

    def _line(self, place: tuple[Key, ...]) -> int:
        """Where a key is set, or else its nearest table. tomllib keeps no positions, so bisect over prefixes."""
        while place and not _holds(self.source, place):
            place = place[:-1]
        starts = [0, *(found.start() for found in _STATEMENT.finditer(self.source)), len(self.source)]

        def is_set_by(statement: int) -> bool:
            verdicts = (_holds(self.source[:end], place) for end in starts[statement + 1 : statement + 20])
            return next((verdict for verdict in verdicts if verdict is not None), True)

        first = bisect_left(range(len(starts) - 1), True, key=is_set_by)
        return self.source.count("\n", 0, starts[first]) + 1


def _holds(text: str, place: tuple[Key, ...]) -> bool | None:
    """Does this TOML set the key? None if it ends in the middle of a value."""
    try:
        value: Any = tomllib.loads(text)
        for key in place:
            value = value[key]
    except (ValueError, RecursionError):
        return None
    except (LookupError, TypeError):
        return False
    return True


def _suggestion(word: str, known: Iterable[str]) -> str:
    names = list(known)
    hint = did_you_mean(word, names, likeness=0.6)
    return f"{hint}{'Choose' if hint else 'choose'} from {', '.join(names)}"


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _within(least: float, most: float) -> Callable[[Any], bool]:
    return lambda value: type(value) in (int, float) and least <= value <= most


def _list_of(fits: Callable[[Any], bool], count: int | None = None) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and count in (None, len(value)) and all(map(fits, value))
