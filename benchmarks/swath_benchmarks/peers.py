"""Swath beside plain PyTorch, plain ONNX Runtime and Spectral Python, in one run."""

import gc
import itertools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

import swath
from swath.agreement import TOLERANCE, difference
from swath.backends.cpu import cores
from swath.errors import SwathError
from swath.model import Model
from swath_benchmarks import plain, standins
from swath_benchmarks.fits import brief_fit, check_methods, dates, fit
from swath_benchmarks.standins import SENSOR_BANDS, SENSOR_SAMPLES, flight
from swath_benchmarks.tables import Row, Table
from swath_benchmarks.timing import interleaved, timed
from swath_training import methods, recipe

log = logging.getLogger(__name__)

# (lines, bands). Heavy networks get short flights: a peer holds every layer of the whole scene.
_SHAPES = {
    "rx": (1000, SENSOR_BANDS),
    "local-rx": (1000, SENSOR_BANDS),
    "sae": (1000, 189),
    "psae": (1000, 189),
    "cae": (64, 189),
    "pcae": (64, 189),
    "acda": (1000, 127),
    "mtcnet": (200, 127),
    "untrained": (200, 127),
    "hybridsn": (64, 200),
}
_OTHERS = (1000, 127)
_HEIGHTS = (8, 16, 32, 64)
_SHARED_NOTE = (
    f"Medians, in turns after a warm-up. Swath is timed from file to result folder. {standins.NOTE}"
)


@dataclass
class Bench:
    folder: Path
    rounds: int
    #: Shrinks every flight, for a quick look whose figures mean little.
    scale: float = 1.0
    only: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_methods(self.only, "adaptive")
        torch.set_num_threads(cores())
        self._runs = itertools.count()

    def chosen(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]

    def cubes(self, method: str, lines: int | None = None) -> list[Path]:
        usual, bands = _SHAPES.get(method, _OTHERS)
        shape = (
            max(8, round((lines or usual) * self.scale)),
            max(32, round(SENSOR_SAMPLES * self.scale)),
            bands,
        )
        return flight(self.folder, shape, dates(method))

    def swath(
        self, model: Model | str, cubes: Sequence[Path], tile_lines: int | None = None
    ) -> Callable[[], np.ndarray]:
        def run() -> np.ndarray:
            output, later = (
                self.folder / f"result-{next(self._runs)}",
                cubes[1] if cubes[1:] else None,
            )
            result = swath.run(
                model, cubes[0], later, output=output, backend="cpu", tile_lines=tile_lines
            )
            return np.asarray(result.score if result.classes is None else result.classes)

        return run


def _read(path: Path) -> np.ndarray:
    with swath.open(path) as cube:
        return cube.read()


def _check_equal(name: str, results: dict[str, np.ndarray]) -> float:
    kind = "score" if results["Swath"].dtype.kind == "f" else "classes"
    maps = {peer: {kind: values.astype(float)} for peer, values in results.items()}
    worst = max(difference(maps["Swath"], each) for each in maps.values())
    if not worst <= TOLERANCE["fp32"]:
        raise SwathError(
            f"{name}: differs from a peer by {worst:.2g}, so their times cannot be compared."
        )
    return worst


def _products() -> dict[str, Callable[[], object]]:
    """Rivals that measure the machine. Each takes `_PRODUCT_FLOPS`."""
    matrix = np.random.default_rng(0).random((2048, 2048), np.float32)
    tensor, out = torch.from_numpy(matrix), np.empty_like(matrix)
    return {
        "numpy": lambda: np.matmul(matrix, matrix, out=out),
        "torch": lambda: torch.mm(tensor, tensor, out=torch.from_numpy(out)),
    }


def product_rate() -> float:
    """FLOPs a second of a large float32 matrix product, by the faster of NumPy and PyTorch."""
    return 2 * 2048**3 / min(interleaved(_products(), 5)[0].values())


def networks(bench: Bench) -> list[Table]:
    rows, peak = [], product_rate()
    for method in bench.chosen(methods.names()):
        log.info("Timing %s beside its peers.", method)
        cubes = bench.cubes(method)
        fitted = brief_fit(method, cubes)
        arrays = plain.in_memory(list(map(_read, cubes)), fitted.model.manifest)
        rivals = {
            "Swath": bench.swath(fitted.model, cubes),
            "PyTorch": plain.eager(fitted.checkpoint, arrays),
            "ONNX Runtime": plain.onnx_runtime(fitted.checkpoint, arrays),
        }
        seconds, results = interleaved(rivals, bench.rounds)
        flops = 2 * fitted.model.manifest.report["multiply_adds"] * results["Swath"].size
        rows.append(
            {
                "method": method,
                "flight": " x ".join(map(str, arrays[0].shape)),
                "lines/s": len(arrays[0]) / seconds["Swath"],
                **{
                    f"times {peer}": round(seconds[peer] / seconds["Swath"], 2)
                    for peer in list(rivals)[1:]
                },
                "% of product rate": round(100 * flops / seconds["Swath"] / peak),
                "difference": float(f"{_check_equal(method, results):.1g}"),
            }
        )
        del rivals, arrays
        gc.collect()  # a peer holds gigabytes
    note = (
        f"{_SHARED_NOTE} The peers run the default recipe's network, with the same weights, on the "
        "whole scene, already float32 and in memory; for HybridSN that is its shared-work form. "
        f"The float32 matrix-product rate was {peak / 1e9:.0f} GFLOP/s. "
        "Useful work is the textbook "
        "count, so a Fourier convolution can pass 100%."
    )
    return [
        Table(
            "Speed beside plain PyTorch and ONNX Runtime",
            rows,
            note,
            ("times PyTorch", "times ONNX Runtime"),
        )
    ]


def spectral_python(bench: Bench) -> list[Table]:
    if not bench.chosen(["rx", "adaptive"]):
        return []
    cubes = bench.cubes("rx")
    cube = np.ascontiguousarray(_read(cubes[0]), np.float32)
    background = cube[:100]
    rivals = {
        "Spectral Python": plain.spectral_rx(cube, background),
        "rx": bench.swath(fit("rx", [background]).model, cubes),
        "adaptive": bench.swath("adaptive", cubes),
    }
    seconds, results = interleaved(rivals, bench.rounds)
    _check_equal("rx", {"Swath": results["rx"], "peer": results["Spectral Python"]})
    rows = [
        {
            "detector": name,
            "lines/s": len(cube) / took,
            "times Spectral Python": round(seconds["Spectral Python"] / took, 2),
        }
        for name, took in seconds.items()
    ]
    note = (
        f"{' x '.join(map(str, cube.shape))}. Spectral Python's rx has the array in memory and its "
        "statistics given; its scores and those of rx are checked equal."
    )
    return [Table("Speed beside Spectral Python", rows, note, ("times Spectral Python",))]


def per_window(bench: Bench) -> list[Table]:
    if not bench.chosen(["hybridsn"]):
        return []
    log.info("Timing HybridSN window by window, which takes minutes.")
    scene, fitted = bench.folder / "pines.npy", brief_fit("hybridsn", [])
    side = max(8, math.ceil(145 * bench.scale))
    np.save(scene, np.load(standins.indian_pines()[0])[:side, :side])
    cube = plain.in_memory([np.load(scene)], fitted.model.manifest)[0]
    plain.per_window(fitted.checkpoint, cube[:4, :64])()  # its warm-up
    before, results = interleaved({"Swath": bench.swath(fitted.model, [scene])}, bench.rounds)
    slow, results["peer"] = timed(plain.per_window(fitted.checkpoint, cube))
    after, _ = interleaved({"Swath": bench.swath(fitted.model, [scene])}, bench.rounds)
    fast = max(before["Swath"], after["Swath"])
    row = {
        "scene": f"Indian Pines, {side} x {side}",
        "Swath s": fast,
        "per-window PyTorch s": slow,
        "times as fast": round(slow / fast),
        "share of classes that differ": _check_equal("hybridsn", results),
    }
    note = (
        "Window 25, the same weights. The peer runs once; Swath's time is the slower of its "
        "medians before and after."
    )
    return [Table("HybridSN beside the per-window network", [row], note)]


def short_tiles(bench: Bench) -> list[Table]:
    spatial = {
        "local-rx": (),
        "mtcnet": (),
        "untrained": (),
        "hybridsn": (),
        "hacd": ("tolerance=1",),
        "acda": ("tolerance=1",),
    }
    rows = []
    for method in bench.chosen(list(spatial)):
        log.info("Timing %s at each tile height.", method)
        cubes = bench.cubes(method, {"hybridsn": 128, "local-rx": 1000}.get(method, 256))
        model = brief_fit(method, cubes, overrides=spatial[method]).model
        seconds, results = interleaved(
            {h: bench.swath(model, cubes, h) for h in _HEIGHTS}, bench.rounds
        )
        row: Row = {"model": " ".join([method, *spatial[method]])}
        row |= {
            f"lines/s at {height}": len(results[height]) / took for height, took in seconds.items()
        }
        rows.append(row | {"8 lines, % of best": round(100 * min(seconds.values()) / seconds[8])})
    return [Table("Spatial models at short tiles", rows, "", ("8 lines, % of best",))]


def realtime(bench: Bench) -> list[Table]:
    rows = []
    for method in bench.chosen([m for m in methods.names() if "realtime" in recipe.built_in(m)]):
        log.info("Timing the realtime recipe of %s.", method)
        cubes, names = bench.cubes(method, 500), ("default", "realtime")
        model_for = partial(brief_fit, method, cubes)
        seconds, results = interleaved(
            {n: bench.swath(model_for(n).model, cubes) for n in names}, bench.rounds
        )
        row: Row = {"method": method} | {
            f"{n} lines/s": len(results[n]) / seconds[n] for n in names
        }
        rows.append(row | {"times as fast": round(seconds["default"] / seconds["realtime"], 1)})
    return [
        Table(
            "Realtime recipes",
            rows,
            "On flights of one length.",
            ("default lines/s", "realtime lines/s"),
        )
    ]


PARTS = (networks, spectral_python, per_window, short_tiles, realtime)
