"""Label and truth maps: one whole number for each pixel."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from swath.cubes import PathLike, open_file, split_variable
from swath.cubes.arrays import Request
from swath.errors import CubeError, reason

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Map:
    name: str
    values: np.ndarray
    known: np.ndarray  # False where the file declares no data
    class_names: dict[int, str] = field(default_factory=dict)

    def check_shape(self, shape: tuple[int, ...], other: str) -> None:
        if self.values.shape != shape[:2]:
            lines, samples = self.values.shape
            raise CubeError(
                f"{self.name}: is {lines} x {samples} pixels, but {other} is "
                f"{shape[0]} x {shape[1]}. Give a map of the same scene."
            )

    def labels(self) -> np.ndarray:
        """Class ids, with 0 for unlabelled."""
        return np.where(self.known & (self.values > 0), self.values, 0)

    def mask(
        self, target: int | None = None, background: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(target pixels, background pixels) of a mask coded 0/1, 0/255, 1/2 or as stated."""
        codes = np.unique(self.values[self.known]).tolist()
        if target is None and background is None:
            if len(codes) > 2:
                raise CubeError(
                    f"{self.name}: holds the values {', '.join(map(str, codes[:8]))}"
                    f"{', ...' * (len(codes) > 8)}, and a mask has two. Recode it, or tell "
                    "`swath evaluate` which is which with --target and --background."
                )
            background = codes[0] if len(codes) == 2 else 0
            if background != 0:
                log.info("%s: taking %d as background and %d as target.", self.name, *codes)
        targets = self.values != background if target is None else self.values == target
        rest = ~targets if background is None else self.values == background
        # A mask that declares 0 as no data means "not a target" by it.
        known = self.known | (self.values == 0)
        return targets & known, rest & known


def read_map(path: PathLike) -> Map:
    file, variable = split_variable(path)
    nodata, names = None, {}
    if file.suffix.lower() in (".png", ".bmp"):
        values = _read_picture(file)
    else:
        with open_file(file, Request(variable, is_map=True)) as cube:
            if cube.bands != 1:
                raise CubeError(f"{file}: has {cube.bands} bands. A map has one.")
            values, nodata, names = cube.read()[..., 0], cube.info.nodata, cube.info.class_names
    known = np.isfinite(values) if nodata is None else np.isfinite(values) & (values != nodata)
    values = np.where(np.isfinite(values) & (known | (values == 0)), values, -1.0)
    if (values % 1).any():
        raise CubeError(f"{file}: holds fractions. A map holds whole numbers: classes or a mask.")
    return Map(str(path), values.astype(np.int32), known, names)


def _read_picture(path: Path) -> np.ndarray:
    from PIL import Image

    try:
        with Image.open(path) as picture:
            if picture.mode not in ("RGB", "RGBA", "LA"):
                return np.asarray(picture)
            colours = np.asarray(picture.convert("RGB"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise CubeError(f"{path}: cannot be read ({reason(error)}). Check the file.") from None
    if (colours == colours[..., :1]).all():
        return colours[..., 0]
    marked = colours.max(axis=2) > 0
    if (colours[marked] != colours[marked][0]).any():
        raise CubeError(f"{path}: is in colour. Save it in grey or with a palette of class ids.")
    return marked
