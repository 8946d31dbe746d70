"""The command that makes a plan again."""

import shlex

from ..planner.result.summary import Result, request_of
from ..settings import EXPORT_OPTIONS, OPTIONS
from ..util.times import iso


def command_line(result: Result) -> str:
    """For a POSIX shell. Defaults are left out, but the start is fixed, so that it holds on another day."""
    settings = {name: value for name, value in result.summary["settings"].items() if name not in EXPORT_OPTIONS}
    skymap = request_of(result).skymap
    if skymap.event_s is not None and iso(round(skymap.event_s, 3)) == settings["event_time"]:
        del settings["event_time"]
    words: list[str] = []
    for name, value in settings.items():
        option = OPTIONS[name]
        values = [value] if isinstance(value, str) else value or []
        if values == [option.default]:
            continue
        for text in values:
            words += [f"{option.flag}={text}"] if text.startswith("-") else [option.flag, text]
    source = result.summary["skymap"] or "SKYMAP"
    words = [*words, "--", source] if source.startswith("-") else [source, *words]
    return " ".join(["tooplan", "plan", *map(_quoted, words)])


def _quoted(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # A page cannot show control characters, so they are spelled out as bytes.
    spelled = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in "\\'!" else f"\\{byte:03o}"
        for byte in word.encode(errors="surrogateescape")
    )
    return f"$'{''.join(spelled)}'"
