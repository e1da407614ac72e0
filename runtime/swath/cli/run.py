from swath.api import run_job
from swath.cli import options as o
from swath.cli.jobs import run_to_end
from swath.detector import Tuning
from swath.results.folder import Output


def command(
    model: o.ModelName,
    cube: o.FirstCube,
    output: o.Folder,
    cube2: o.SecondCube = None,
    backend: o.Backend = "auto",
    tile_lines: o.TileLines = None,
    threshold: o.Threshold = None,
    false_alarm_rate: o.FalseAlarmRate = None,
    min_size: o.MinSize = 1,
    format: o.Format = "envi",
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
    sync_seconds: o.SyncSeconds = Output.sync_seconds,
    dark: o.Dark = None,
    white: o.White = None,
    axes: o.Axes = None,
    shape: o.Shape = None,
    whole_lines: o.WholeLines = False,
    json: o.Json = False,
) -> None:
    """Run a model on a cube, or on two dates.

    \b
    Examples:
      swath run sae.onnx flight.hdr -o found
      swath run acda.onnx monday.hdr friday.hdr -o changes --format gtiff
      swath run adaptive flight.hdr -o found --false-alarm-rate 1e-4
    """
    tuning = Tuning(backend, tile_lines, threshold, false_alarm_rate)
    reading = o.reading(axes, shape, whole_lines, dark, white)
    place = Output(output, format, overwrite, resume, sync_seconds)
    with run_job(model, o.given(cube, cube2), tuning, reading, place, min_size) as job:
        run_to_end(job, output, json)
