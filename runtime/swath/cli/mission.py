"""Mission files: a command's options in YAML. The command line overrides them."""

from pathlib import Path
from typing import Any

import typer

from swath import schema
from swath.detector import ADAPTIVE
from swath.errors import SettingError

FORMAT_VERSION = 1

_PATHS = {"model", "source", "header", "output", "reference", "dark", "white", "telemetry"}


def load_mission(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    from swath import yamlfile

    parameters: dict[str, Any] = {
        p.name: p for p in context.command.params if p.name and p.name != "mission"
    }
    defaults: dict[str, Any] = {}
    for key, value in yamlfile.load(path, FORMAT_VERSION).items():
        name = key.replace("-", "_")
        if name not in parameters:
            raise SettingError(f"{path}: {schema.unknown('key', key, parameters)}.")
        if name in defaults:
            raise SettingError(f"{path}: gives {name} twice. Remove one.")
        if value is None:
            raise SettingError(f"{path}: {key} has no value. Give it one, or remove the key.")
        parameter = parameters[name]
        items = value if parameter.multiple and isinstance(value, list) else [value]
        typed = [_as_typed(name, item, path) for item in items]
        defaults[name] = typed if parameter.multiple else typed[0]
        try:
            for text in typed:
                parameter.type.convert(text, parameter, context)
        except typer.BadParameter as error:
            raise SettingError(f"{path}: {key}: {error.message}") from None
    context.default_map = defaults
    return path


def _as_typed(name: str, value: Any, mission: Path) -> str:
    """The value as it would be typed, with paths taken from the mission file's folder."""
    if isinstance(value, list | dict) or (name in _PATHS and not isinstance(value, str)):
        kind = "a path, in quotes if it looks like a number" if name in _PATHS else "one value"
        raise SettingError(f"{mission}: {name} must be {kind}.")
    if name not in _PATHS:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)
    is_word = (name == "model" and value == ADAPTIVE) or (
        name == "source" and (value == "-" or "://" in value)
    )
    return value if is_word else str(mission.parent.absolute() / Path(value).expanduser())
