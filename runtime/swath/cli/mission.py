"""Mission files: a command's options in YAML. The command line overrides them."""

import typing
from pathlib import Path
from typing import Any

import typer

from swath import schema
from swath.detector import ADAPTIVE
from swath.errors import SettingError

FORMAT_VERSION = 1

_PATHS = {"model", "source", "header", "output", "reference", "telemetry"}
_PATH_LISTS = {"dark", "white"}


def load_mission(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    from swath import yamlfile

    hints = typing.get_type_hints(context.command.callback)
    options = {n: hint for n, hint in hints.items() if n not in ("context", "mission", "return")}
    defaults: dict[str, Any] = {}
    try:
        for key, value in yamlfile.load(path, FORMAT_VERSION).items():
            name = key.replace("-", "_")
            if name not in options:
                raise ValueError(schema.unknown("key", key, options))
            if name in defaults:
                raise ValueError(f"{name} is given twice")
            if value is None:
                raise ValueError(f"{key} has no value")
            if name in _PATH_LISTS:
                items = value if isinstance(value, list) else [value]
                defaults[name] = [_located(name, item, path) for item in items]
            elif name in _PATHS:
                defaults[name] = _located(name, value, path)
            else:
                defaults[name] = schema.convert(options[name], value, key)
    except ValueError as error:
        raise SettingError(f"{path}: {error}.") from None
    context.default_map = defaults
    return path


def overridden(context: typer.Context, *rivals: str) -> list[Any]:
    """Options that exclude each other. One on the command line unsets the mission's others."""
    sources = [getattr(context.get_parameter_source(name), "name", "") for name in rivals]
    return [
        None if source == "DEFAULT_MAP" and "COMMANDLINE" in sources else context.params[name]
        for name, source in zip(rivals, sources, strict=True)
    ]


def _located(name: str, value: Any, mission: Path) -> str:
    """Paths count from the mission file's folder."""
    if not isinstance(value, str):
        raise ValueError(f"{name} must be a path, in quotes if it looks like a number")
    if (name, value) in (("model", ADAPTIVE), ("source", "-")) or "://" in value:
        return value
    return str(mission.parent.absolute() / Path(value).expanduser())
