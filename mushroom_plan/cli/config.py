"""``--config``: a command's options from a TOML file. They become its defaults, so the command line wins."""

import difflib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError, printable
from ..settings import OPTIONS, as_texts, read_settings, with_full_paths
from ..util.notes import collected_notes
from . import COMMANDS

if TYPE_CHECKING:
    from ..util.toml_file import Section

CONFIG_VERSION = 1
# The keys of `tooplan plan`. One file can serve every command, as each passes over those that it has no use for.
_SHARED = (*OPTIONS, "skymap", "output", "export", "report", "no_report", "json", "no_json")
_LISTENER_TABLES = ("policy", "gcn", "scimma", "kowalski", "hook")  # the listener reads these itself


class PlanningOption(click.Option):
    """One of `settings.OPTIONS`, as opposed to a command's own option that may have the same name."""


def config_path() -> Path | None:
    """The running command's ``--config``."""
    return click.get_current_context().meta.get(__name__)


def _load(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is not None:
        from ..util.toml_file import read_toml

        with collected_notes() as notes:
            ctx.default_map = _defaults(read_toml(path), ctx)
        for text in notes:
            click.echo(f"warning: {printable(text)}", err=True)
        ctx.meta[__name__] = path


config_option = click.option(
    "--config",
    type=Path,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file of options. The command line wins.",
)


def _defaults(top: "Section", ctx: click.Context) -> dict[str, Any]:
    """The command's defaults: the keys at the top of the file, overridden by those in the command's own table."""
    top.require_version(CONFIG_VERSION)
    tables = [name for name in (*COMMANDS, *_LISTENER_TABLES) if _is_table(top.values.get(name))]
    own = top.table(str(ctx.info_name)) if ctx.info_name in tables else replace(top, values={})
    overridden = {_key(key) for key in own.values}
    general = {
        key: value
        for key, value in top.values.items()
        if key not in ("version", *tables) and _key(key) not in overridden
    }
    defaults = _section_defaults(replace(top, values=general), ctx, is_shared=True)
    return defaults | _section_defaults(own, ctx, is_shared=False)


def _is_table(value: Any) -> bool:
    """A table, or an array of tables."""
    first = value[0] if value and isinstance(value, list) else value
    return isinstance(first, dict)


def _section_defaults(section: "Section", ctx: click.Context, is_shared: bool) -> dict[str, Any]:
    """Where the section `is_shared` among commands, keys of `tooplan plan` that this command lacks are passed over."""
    parameters = _parameters(ctx.command)
    defaults = {}
    for key, value in section.values.items():
        try:
            if _key(key) in parameters:
                parameter, negated = parameters[_key(key)]
                if parameter.name in defaults:
                    raise InputError("this is set twice, in two spellings; keep one")
                default = _default(_key(key), value, parameter, negated, section.file.absolute().parent)
                parameter.type_cast_value(ctx, default)
                defaults[str(parameter.name)] = default
            elif not (is_shared and _key(key) in _SHARED):
                elsewhere = (*_SHARED, *COMMANDS, *_LISTENER_TABLES) if is_shared else ()
                raise _unknown_key(key, [*parameters, *elsewhere], ctx)
        except (InputError, click.BadParameter) as error:
            raise section.fault(key, str(error)) from None
    return defaults


def _unknown_key(key: str, known: Sequence[str], ctx: click.Context) -> InputError:
    nearest = difflib.get_close_matches(_key(key), known, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest and nearest[0] != key else ""
    return InputError(f"unknown key; {hint}`{ctx.command_path} --help` lists the options")


def _key(flag: str) -> str:
    return flag.lower().lstrip("-").replace("-", "_")


def _parameters(command: click.Command) -> dict[str, tuple[click.Parameter, bool]]:
    """Each key of a command, with its option, and whether it means the opposite of that."""
    keys = {
        _key(flag): (parameter, flag in parameter.secondary_opts)
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if parameter.expose_value and len(flag) > 2
    }
    opposites = {key.removeprefix("no_"): (each, True) for key, (each, _) in keys.items() if key.startswith("no_")}
    return opposites | keys


def _default(key: str, value: Any, parameter: click.Parameter, negated: bool, folder: Path) -> Any:
    """A key's value as click takes a default. Files are named relative to `folder`."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise InputError("write true or false, without quotes")
        return value != negated
    if isinstance(value, bool):
        raise InputError("it needs a value, not true or false; give one, or remove the line")
    several = parameter.multiple or parameter.nargs == -1
    if isinstance(parameter, PlanningOption):
        if key == "telescope" and _is_table(value):
            raise InputError("give a built-in name or the path of a profile, which is a file of its own")
        read_settings({key: value})  # so that the error names the file
        texts = with_full_paths({key: as_texts(value, OPTIONS[key])}, folder)[key] or []
    else:
        values = value if isinstance(value, list) and several else [value]
        if any(isinstance(each, list | dict) for each in values):
            raise InputError(f"give {'a plain list' if several else 'one value'}, here or in this command's own table")
        texts = [_anchored(str(each), parameter, folder) for each in values]
    return texts if several else next(iter(texts), None)


def _anchored(text: str, parameter: click.Parameter, folder: Path) -> str:
    """A value of a command's own option, with its full path if that option is declared to take one."""
    path = folder / os.path.expanduser(text)
    is_path = isinstance(parameter.type, click.Path) or getattr(parameter.type, "func", None) is Path
    is_map = str(parameter.name).startswith("skymap") and os.path.exists(path)  # else a URL or an event's id
    return str(path) if is_path or is_map else text
