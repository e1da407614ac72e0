from typing import Annotated

from typer import Option

from swath.api import detect_job
from swath.cli import options as o
from swath.cli.jobs import run_to_end
from swath.detector import Tuning
from swath.results.folder import Output

Task = Annotated[
    str,
    Option(
        metavar="anomaly|change",
        help="With two dates: small anomalous changes, or wide-area change.",
    ),
]


def command(
    cube: o.FirstCube,
    output: o.Folder,
    cube2: o.SecondCube = None,
    task: Task = "anomaly",
    false_alarm_rate: o.FalseAlarmRate = None,
    threshold: o.Threshold = None,
    min_size: o.MinSize = 1,
    tile_lines: o.TileLines = None,
    format: o.Format = "envi",
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
    dark: o.Dark = None,
    white: o.White = None,
    axes: o.Axes = None,
    shape: o.Shape = None,
    whole_lines: o.WholeLines = False,
    json: o.Json = False,
) -> None:
    """Find anomalies or changes with no model and no training.

    It flags one background pixel in a thousand, unless you give another rate. Wide-area change
    is split by Otsu's rule.

    \b
    Examples:
      swath detect flight.hdr -o found
      swath detect monday.hdr friday.hdr -o moved
      swath detect 2020.tif 2024.tif --task change -o built
    """
    tuning = Tuning("auto", tile_lines, threshold, false_alarm_rate)
    reading = o.reading(axes, shape, whole_lines, dark, white)
    place = Output(output, format, overwrite, resume)
    with detect_job(o.given(cube, cube2), task, tuning, reading, place, min_size) as job:
        run_to_end(job, output, json)
