"""Running a model, or detecting without one, in one call."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from swath.calibration import read_frames
from swath.cubes import PathLike
from swath.cubes.cube import Cube
from swath.detector import ADAPTIVE, Tuning, choose, open_detector, survey_detector
from swath.errors import CubeError, SettingError
from swath.inputs import CubeLike, Reading, check_dates, open_dates
from swath.job import Job
from swath.model import Model
from swath.results.folder import Output
from swath.results.result import Result
from swath.sources import FileSource, IteratorSource, Source

Lines = Iterable[np.ndarray]
_CUBES = (str, os.PathLike, Cube, np.ndarray)


def run(
    model: Model | PathLike,
    cube: CubeLike | Lines,
    cube2: CubeLike | Lines | None = None,
    *,
    output: PathLike | None = None,
    backend: str = "auto",
    tile_lines: int | None = None,
    threshold: float | None = None,
    false_alarm_rate: float | None = None,
    min_size: int = 1,
    dark: PathLike | None = None,
    white: PathLike | None = None,
    format: str = "envi",
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Run a model on a scene. The options are those of `swath run`.

    Args:
        model: A model, the path of one, or "adaptive".
        cube: A path, an open cube, a (lines, samples, bands) array, or an iterable of
            (samples, bands) lines. For change, the earlier pass.
        cube2: For change, the later pass.
        output: A result folder to write. Without one, the maps are kept in memory.
    """
    cubes = [cube] if cube2 is None else [cube, cube2]
    tuning = Tuning(backend, tile_lines, threshold, false_alarm_rate)
    place = _output(output, format, overwrite, resume)
    with run_job(model, cubes, tuning, _reading(dark, white), place, min_size) as job:
        return job.run()


def detect(
    cube: CubeLike,
    cube2: CubeLike | None = None,
    *,
    task: str = "anomaly",
    output: PathLike | None = None,
    threshold: float | None = None,
    false_alarm_rate: float | None = None,
    min_size: int = 1,
    dark: PathLike | None = None,
    white: PathLike | None = None,
    format: str = "envi",
    overwrite: bool = False,
) -> Result:
    """Find what is out of place, or what changed, with no model. See `run` and `swath detect`.

    Args:
        task: With two dates, "anomaly" finds small anomalous changes, and "change" wide areas.
    """
    cubes = [cube] if cube2 is None else [cube, cube2]
    if not all(isinstance(each, _CUBES) for each in cubes):
        raise CubeError('detect reads a scene twice. For an iterator, use run("adaptive", lines).')
    tuning = Tuning(threshold=threshold, false_alarm_rate=false_alarm_rate)
    place = _output(output, format, overwrite, False)
    with detect_job(cubes, task, tuning, _reading(dark, white), place, min_size) as job:
        return job.run()


def _output(folder: PathLike | None, format: str, overwrite: bool, resume: bool) -> Output | None:
    if folder is None and (resume or format != "envi"):
        raise SettingError("`format` and `resume` apply to a result folder. Give `output` too.")
    return None if folder is None else Output(Path(folder), format, overwrite, resume)


def _reading(dark: PathLike | None, white: PathLike | None) -> Reading:
    return Reading(dark=[dark] if dark else [], white=[white] if white else [])


@contextmanager
def run_job(
    model: Model | PathLike,
    cubes: Sequence[CubeLike | Lines],
    tuning: Tuning,
    reading: Reading,
    output: Output | None,
    min_size: int = 1,
) -> Iterator[Job]:
    chosen = choose(model)
    name, needed = (chosen.name, chosen.manifest.dates) if chosen else (ADAPTIVE, len(cubes))
    check_dates(len(cubes), needed, name)
    whole = [each for each in cubes if isinstance(each, _CUBES)]
    with ExitStack() as stack:
        source: Source
        if len(whole) == len(cubes):
            dates = stack.enter_context(open_dates(whole, needed, name, reading))
            source, frames = FileSource(dates.cubes), dates.frames
        else:
            source = IteratorSource(
                [reading.open(c, stack) if isinstance(c, _CUBES) else c for c in cubes]
            )
            frames = read_frames(reading.dark, reading.white, source.infos)
        detector = open_detector(chosen, source.infos, source.lines, frames[0], tuning)
        yield stack.enter_context(Job(detector, source, frames, output, min_size))


@contextmanager
def detect_job(
    cubes: Sequence[CubeLike],
    task: str,
    tuning: Tuning,
    reading: Reading,
    output: Output | None,
    min_size: int = 1,
) -> Iterator[Job]:
    with open_dates(cubes, len(cubes), "detect", reading) as dates:
        detector = survey_detector(dates, task, tuning)
        with Job(detector, FileSource(dates.cubes), dates.frames, output, min_size) as job:
            yield job
