"""The demo: the real Indian Pines scene, a simulated second pass, and Swath's own commands."""

import json
import logging
import subprocess
from pathlib import Path

import numpy as np
from scipy import ndimage

from swath.errors import SwathError
from swath_benchmarks.standins import indian_pines, write_bil
from swath_benchmarks.timing import SWATH

log = logging.getLogger(__name__)

CLASS_NAMES = (
    "Alfalfa,Corn no-till,Corn min-till,Corn,Grass pasture,Grass trees,Grass mowed,Hay windrowed,"
    "Oats,Soybean no-till,Soybean min-till,Soybean clean,Wheat,Woods,Buildings and drives,Steel "
    "towers"
)
_OBJECTS, _LINE_RATE = 14, 40


def second_pass(scene: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Other light, haze, noise and a small shift; and where objects from elsewhere were put."""
    rng = np.random.default_rng(0)
    lines, samples, bands = scene.shape
    after, truth = scene.astype(np.float32), np.zeros((lines, samples), np.uint8)
    for line, sample in rng.integers(5, min(lines, samples) - 9, (_OBJECTS, 2)):
        height, width = rng.integers(2, 5, 2)
        others = scene.reshape(-1, bands)[rng.integers(lines * samples, size=8)]
        unlike = np.abs(others - after[line, sample]).sum(axis=1).argsort()[-3]
        after[line : line + height, sample : sample + width] = others[unlike]
        truth[line : line + height, sample : sample + width] = 1
    after = ndimage.shift(after, (0.1, 0.2, 0), order=1, mode="nearest")
    light = np.linspace(0.85, 0.92, lines)[:, None, None] * np.linspace(1.05, 0.95, bands)
    return after * light + np.linspace(250, 20, bands) + rng.normal(0, 12, after.shape), truth


def _swath(folder: Path, command: str, *spaced: str) -> str:
    log.info("$ swath %s", command)
    arguments = [*SWATH, *command.split(), *spaced]
    done = subprocess.run(arguments, cwd=folder, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise SwathError(f"The demo stopped at `swath {command}`.")
    return done.stdout


def _live(folder: Path) -> None:
    replay = f"replay after.bil --rate {_LINE_RATE}"
    stream = "stream acda.onnx - --header after.hdr --reference before.hdr --min-size 3 -o live"
    stream += " --overwrite"
    log.info("$ swath %s | swath %s", replay, stream)
    with (
        subprocess.Popen([*SWATH, *replay.split()], cwd=folder, stdout=subprocess.PIPE) as sensor,
        subprocess.Popen(
            [*SWATH, *stream.split()], cwd=folder, stdin=sensor.stdout, stdout=subprocess.PIPE
        ) as job,
    ):
        assert sensor.stdout and job.stdout
        sensor.stdout.close()
        for found in map(json.loads, job.stdout):
            log.info(
                "  live: %(size)d pixels at line %(line).0f, sample %(sample).0f",
                found | found["centroid"],
            )
    if job.returncode:
        raise SwathError("The demo stopped at `swath stream`.")


def run_demo(folder: Path) -> dict[str, float]:
    """Gives the figures that the picture shows."""
    scene, labels = map(np.load, indian_pines())
    after, truth = second_pass(scene)
    folder.mkdir(parents=True, exist_ok=True)
    write_bil(folder / "before.bil", scene)
    write_bil(folder / "after.bil", after)
    np.save(folder / "truth.npy", truth)
    np.save(folder / "labels.npy", labels)

    _swath(folder, "detect before.hdr after.hdr -o detect --overwrite")
    _swath(folder, "fit acda before.hdr after.hdr -o acda.onnx --set tolerance=1 --overwrite")
    _live(folder)
    fit = "fit hybridsn before.hdr --labels labels.npy --recipe quick -o crops.onnx --overwrite"
    fitted = json.loads(_swath(folder, fit, "--json", "--class-names", CLASS_NAMES))
    _swath(folder, "run crops.onnx before.hdr -o crops --overwrite")
    scored = {
        name: json.loads(_swath(folder, f"evaluate {name} --truth truth.npy --json"))
        for name in ("detect", "live")
    }
    return {f"{name}_auc": report["auc"] for name, report in scored.items()} | {
        "crops_oa": fitted["random_split"]["oa"]
    }
