"""Read a table as people really save it: any common encoding, separator, letter case or decimal mark."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import InputError
from .arrays import Floats, Ints

MAX_BYTES = 64 << 20
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_TITLE_LINES = 200
_SEPARATORS = ",;\t| "
_BLANKS = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null"))
# Comments (but not a spreadsheet's #N/A), blank rows and rules, and the footers of databases and chats.
_NO_ROW = re.compile(r"""\s*"?(?:%|#(?!N/A|[A-Z/0]+[!?]))|[\s,;|+="\x1a-]*$|\(\d+ rows?\)|```""")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_ECSV_UNIT = re.compile(r"""^"?# - \{"*name"*: "*(\w+)"*,? "*unit"*: "*([^,;"}]+)""", re.M)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")

Units = Mapping[str, Mapping[str, float]]


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """A text file's content, whatever its encoding and line ends."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MB; cut it down")
    if "\0" in (text := decode(data)):
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    return text


def decode(data: bytes) -> str:
    """Bytes as text with plain line ends. What is neither marked nor UTF-8 is taken for Windows' Western code page."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        if text.replace("\ufffd", "").isascii():  # else it is UTF-8 with a stray byte
            text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "")


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text, and the line that each row came from.

    `scales` turns a column into the unit that was asked for. `layout` numbers the layout of a file with no header.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    scales: dict[str, float] = field(default_factory=dict)
    layout: int | None = None
    place: str = "line"

    def __getitem__(self, rows: Ints) -> "Table":
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def fault(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.lines[row]}: {cause}")

    def numbers(self, name: str, optional: bool = False) -> Floats:
        """A column's values. If it is `optional`, they are NaN where a cell is blank or the column is missing."""
        values = np.full(len(self.lines), np.nan)
        for row, text in enumerate(self.columns.get(name, ()) if optional else self.columns[name]):
            if not (optional and is_blank(text)):
                values[row] = value = self.number(text)
                if not math.isfinite(value):
                    raise self.fault(row, f"{name} {text[:40]!r} is not a number; correct it or remove the row")
        return values * self.scales.get(name, 1.0)

    def integers(self, name: str, blank: int | None = None) -> Ints:
        """A column of whole numbers; `blank`, if given, stands for a missing one."""
        values = np.nan_to_num(self.numbers(name, blank is not None), nan=blank or 0)
        texts = self.columns.get(name, [])
        unclear = [row for row, text in enumerate(texts) if text.endswith(",000") and abs(values[row]) < 1000]
        for row in (*unclear, *np.flatnonzero((values != np.round(values)) | (np.abs(values) > 1e15))):
            raise self.fault(row, f"{name} {texts[row]!r} is not a whole number; write it with digits only")
        return values.astype(int)

    def number(self, text: str) -> float:
        """The value of a cell, or NaN."""
        try:
            return float(text) if "_" not in text else math.nan
        except ValueError:
            text = re.sub("[−–]", "-", text)
        if grouped := _GROUPED.fullmatch(text):
            mark, alone = grouped[1], not grouped[2] and text.count(grouped[1]) == 1
            if not (alone and (mark == "." or (mark == "," and not self._has_decimal_points))):
                text = text.replace(mark, "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return math.nan

    @cached_property
    def _has_decimal_points(self) -> bool:
        """Then the comma in 1,200 marks thousands."""
        return any(re.fullmatch(r"-?\d+\.\d+", text) for cells in self.columns.values() for text in cells[:100])


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def read_table(path: Path, names: Mapping[str, Iterable[str]], required: Iterable[str]) -> Table:
    """Read the columns in `names`, which gives each one's other spellings, from below the header."""
    required = list(required)
    if (table := table_with_header(path, read_text(path), names, [[name] for name in required], {})) is None:
        raise InputError(f"{path} has no header row that names the columns {', '.join(required)}; add one")
    return table


def table_with_header(
    path: Path, text: str, names: Mapping[str, Iterable[str]], required: Sequence[Sequence[str]], units: Units
) -> Table | None:
    """The table under the line that names the most columns, among them one of each list in `required`.

    The columns in `units` may state a unit, as ``exposure (min)`` or in an ECSV header; it gives each one's scale.
    """
    lines, spellings = text.split("\n"), {name: [*map(_plain, (name, *others))] for name, others in names.items()}
    best: tuple[int, str, list[str], dict[str, int]] | None = None
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        if best and re.search(r"\d", line) and not _NO_ROW.match(line) and len(_split(line, best[1])) >= len(best[3]):
            break
        for separator in _SEPARATORS:
            header = _header(line, separator)
            where = _locate(header, spellings, units)
            if all(where.keys() & either for either in required) and len(where) > (len(best[3]) if best else 0):
                best = number, separator, header, where
    if best is None:
        return None
    number, separator, header, where = best
    stated = dict(_ECSV_UNIT.findall("\n".join(lines[:number])))
    table = Table(path, {name: [] for name in where}, [])
    for name, column in where.items():
        if [*map(_plain, header)].count(_plain(header[column])) > 1:
            raise InputError(f"{path}, line {number}: two columns are named {header[column]!r}; rename or remove one")
        unit = found[2] if (found := _UNIT.fullmatch(header[column])) else stated.get(header[column])
        if unit and name in units:
            if _plain(unit) not in units[name]:
                known = " or ".join(units[name])
                raise InputError(f"{path}, line {number}: {name} is in {unit!r}; convert it to {known}")
            table.scales[name] = units[name][_plain(unit)]
    return _filled(table, _rows(path, lines, number, separator), where, header, separator)


def table_without_header(path: Path, text: str, layouts: Sequence[Mapping[str, str]]) -> Table | None:
    """The table whose first row fits a layout, which gives each column's name and a pattern for its cells."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for separator in () if _NO_ROW.match(line) else _SEPARATORS:
            cells = _trimmed(_joined_times(_split(line, separator)))
            for index, layout in enumerate(layouts):
                if len(cells) == len(layout) and all(map(re.fullmatch, layout.values(), cells)):
                    table, where = Table(path, {name: [] for name in layout}, [], layout=index), enumerate(layout)
                    rows = _rows(path, lines, number, separator)
                    return _filled(table, rows, {name: column for column, name in where}, list(layout), separator)
        if re.match(r"""["\s]*\d+["\s,;|]+[-+\d]""", line):  # a row, and no title
            break
    return None


def _header(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ")
    return _split(re.sub(r"\s+(?=[(\[])", "", line) if separator == " " else line, separator)


def _locate(header: list[str], spellings: Mapping[str, list[str]], units: Units) -> dict[str, int]:
    """The column of each name that has one, by the first of its spellings that is there."""
    plain, bare, where = [*map(_plain, header)], [_plain(re.split(r"[(\[]", cell)[0]) for cell in header], {}
    for name, options in spellings.items():
        cells = bare if name in units else plain
        if found := [option for option in options if option in cells]:
            where[name] = cells.index(found[0])
    return where


def _filled(
    table: Table, rows: Iterable[tuple[int, list[str]]], where: Mapping[str, int], header: list[str], separator: str
) -> Table:
    least, most = max(where.values()) + 1, len(_trimmed(header))
    for number, cells in rows:
        if cells == header:  # files that were joined end to end
            continue
        table.lines.append(number)
        if len(cells) > most:
            cells = _joined_times(cells) if separator == " " else cells
        if len(cells) < least or any(cells[most:]):
            cause = f"{len(_trimmed(cells))} values where {max(least, min(most, len(cells)))} belong"
            raise table.fault(-1, f"{cause}; correct or remove the row")
        if separator == " ":  # a value left out would shift the rest
            least = len(cells)
        for name, column in where.items():
            table.columns[name].append(cells[column])
    return table


def _rows(path: Path, lines: list[str], skip: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row. A quoted cell, such as a remark, may run over several lines."""
    numbered = enumerate(lines[skip:], skip + 1)
    for number, line in numbered:
        if _NO_ROW.match(line):
            continue
        first = number
        while line.count('"') % 2 and re.search(rf'(?:^|[{separator}])\s*"(?:[^"]|"")*$', line):
            number, more = next(numbered, (0, ""))
            if not 0 < number - first < 20:
                raise InputError(f"{path}, line {first}: a quotation mark is never closed; close or remove it")
            line += f" {more}"
        yield first, _split(line, separator)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a spreadsheet takes such a line for one cell, and may quote and pad it
        line = " ".join(line.split()).rstrip(",; ")
        line = line[1:-1] if re.fullmatch(r'"[^"]*"', line) else line
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def _joined_times(cells: list[str]) -> list[str]:
    """Put a date and a time of day, which a space has parted, back together."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.fullmatch(r"\d+([-/.])\d+\1\d+", joined[-1]) and re.match(r"\d\d?:\d\d", cell):
            cell = f"{joined.pop()} {cell}"
        joined.append(cell)
    return joined


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.lower())
