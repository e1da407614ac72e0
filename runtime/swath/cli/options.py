"""Options that several commands share, each with one meaning."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from swath.errors import SettingError
from swath.inputs import Reading

ModelName = Annotated[str, Argument(metavar="MODEL", help="A model file, or the word adaptive.")]
FirstCube = Annotated[
    Path,
    Argument(metavar="CUBE", help="The scene, or the earlier pass. FILE:NAME names a variable."),
]
SecondCube = Annotated[Path | None, Argument(metavar="[CUBE2]", help="The later pass, for change.")]

Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The result folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing results.")]
Resume = Annotated[
    bool, Option("--resume", help="Carry on from the last synced line, if there is one.")
]
Format = Annotated[
    str,
    Option(metavar="envi|gtiff", help="gtiff adds Cloud Optimized GeoTIFFs to the ENVI rasters."),
]
SyncSeconds = Annotated[
    float, Option(metavar="S", help="How often results are made safe from a power cut.")
]
Json = Annotated[bool, Option("--json", help="Print JSON for machines.")]

Backend = Annotated[
    str, Option(metavar="auto|cpu|cuda|tensorrt", help="One that is named runs or fails.")
]
TileLines = Annotated[
    int | None,
    Option(metavar="N", help="Lines run at once. It changes speed and latency, never the result."),
]
Threshold = Annotated[float | None, Option(metavar="SCORE", help="Flag the scores above this.")]
FalseAlarmRate = Annotated[
    float | None,
    Option(metavar="RATE", help="Flag this share of the background pixels, such as 0.001."),
]
MinSize = Annotated[
    int, Option(metavar="N", help="List only detections of this many pixels or more.")
]

Dark = Annotated[
    list[Path] | None, Option(metavar="CUBE", help="A dark frame; give it twice for one each date.")
]
White = Annotated[
    list[Path] | None,
    Option(metavar="CUBE", help="A white frame; give it twice for one each date."),
]
Axes = Annotated[
    str | None, Option(metavar="ORDER", help="An array's stored axes, such as bands,lines,samples.")
]
Shape = Annotated[
    str | None,
    Option(metavar="LINESxSAMPLES", help="The size of a scene stored as bands by pixels."),
]
WholeLines = Annotated[
    bool, Option("--whole-lines", help="Use the whole lines of a truncated ENVI file.")
]


def given(*paths: Path | None) -> list[Path]:
    return [path for path in paths if path is not None]


def reading(
    axes: str | None = None,
    shape: str | None = None,
    whole_lines: bool = False,
    dark: list[Path] | None = None,
    white: list[Path] | None = None,
) -> Reading:
    size = None
    if shape is not None:
        match = re.fullmatch(r"([1-9][0-9]{0,9}) *[x,] *([1-9][0-9]{0,9})", shape.strip().lower())
        if not match:
            raise SettingError(f"--shape {shape}: write it as LINESxSAMPLES, such as 100x120.")
        size = int(match[1]), int(match[2])
    frames = ([path.absolute() for path in paths or ()] for paths in (dark, white))
    return Reading(axes, size, whole_lines, *frames)
