"""Sources of lines. A file is a stream that ends."""

import itertools
import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swath.cubes.cube import Cube, CubeInfo
from swath.errors import CubeError, SourceError

_READ_BYTES = 2 << 20


@dataclass(frozen=True)
class Block:
    """Consecutive lines as stored. A live source gives an empty block now and then while idle."""

    first_line: int
    lines: int
    #: For each date, (lines, samples, bands). None where the lines were dropped.
    raw: tuple[np.ndarray, ...] | None
    #: When each line was complete, by `time.monotonic`. Only live sources say.
    arrived: np.ndarray | None = None

    def head(self, lines: int) -> "Block":
        raw = self.raw and tuple(date[:lines] for date in self.raw)
        return Block(
            self.first_line, lines, raw, None if self.arrived is None else self.arrived[:lines]
        )


class Source(ABC):
    infos: list[CubeInfo]
    #: How many lines will come, if that is known.
    lines: int | None = None
    live = False
    #: A checksum of the first line of a live source, by which a resumed job knows a replay.
    first_line_sum: int | None = None

    @abstractmethod
    def blocks(self, start: int, tile_lines: int, stop: threading.Event) -> Iterator[Block]:
        """The lines from `start` on, at most `tile_lines` at a time unless they were dropped."""

    def identity(self) -> list[Any]:
        """What must be the same for a job to be resumed."""
        return [[info.samples, info.bands] for info in self.infos]

    def waiting(self) -> int:
        """Lines that have arrived and are not yet under way."""
        return 0

    def close(self) -> None:  # noqa: B027
        """No more lines are wanted."""


def line_sum(line: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(line).data)


def fingerprint(cube: Cube) -> list[int]:
    """Tells cubes apart without reading them whole, wherever they have been moved."""
    lines = sorted({0, cube.lines // 2, cube.lines - 1})
    return [*cube.shape, *(line_sum(cube.read(line, line + 1)) for line in lines)]


def limited(blocks: Iterable[Block], lines: int, error: SourceError) -> Iterator[Block]:
    """The blocks up to line `lines`, and `error` if more come."""
    for block in blocks:
        if block.first_line + block.lines > lines:
            if block.first_line < lines:
                yield block.head(lines - block.first_line)
            raise error
        yield block


def reference_ended(name: str, lines: int) -> SourceError:
    return SourceError(
        f"{name}: the reference pass ends after {lines} lines, and the flight goes on. Those "
        "lines are kept. Give a reference that covers the whole flight."
    )


class FileSource(Source):
    lines: int

    def __init__(self, cubes: Sequence[Cube]) -> None:
        self._cubes, self.lines = cubes, cubes[0].lines
        self.infos = [cube.info for cube in cubes]

    def blocks(self, start: int, tile_lines: int, stop: threading.Event) -> Iterator[Block]:
        # Several small tiles at a read: a band-sequential file takes a call for each band.
        step = tile_lines * max(1, _READ_BYTES // (tile_lines * self.infos[0].line_bytes))
        step = tile_lines if all(i.format in ("ENVI BIL", "ENVI BIP") for i in self.infos) else step
        for first in range(start, self.lines, step):
            dates = [cube.read(first, first + step) for cube in self._cubes]
            for offset in range(0, len(dates[0]), tile_lines):
                if stop.is_set():
                    return
                raw = tuple(date[offset : offset + tile_lines] for date in dates)
                yield Block(first + offset, len(raw[0]), raw)

    def identity(self) -> list[Any]:
        return [fingerprint(cube) for cube in self._cubes]


class IteratorSource(Source):
    """Dates given as iterables of (samples, bands) lines, or of blocks of such lines."""

    def __init__(self, dates: Sequence[Cube | Iterable[np.ndarray]]) -> None:
        self.infos, self._dates = [], []
        for date in dates:
            lines = _cube_lines(date) if isinstance(date, Cube) else _copied_lines(date)
            first = next(lines, None)
            if first is None:
                raise CubeError("the iterator: gave no lines. Give one that is not used up.")
            own = CubeInfo("the iterator", "array", 0, first.shape[0], first.shape[1], first.dtype)
            self.infos.append(date.info if isinstance(date, Cube) else own)
            self._dates.append(itertools.chain([first], lines))
        check_same_width(self.infos)

    def blocks(self, start: int, tile_lines: int, stop: threading.Event) -> Iterator[Block]:
        dates = [itertools.islice(date, start, None) for date in self._dates]
        while not stop.is_set():
            parts: list[list[np.ndarray]] = [[] for _ in dates]
            failure = None
            for part, date in zip(parts, dates, strict=True):
                try:
                    part.extend(itertools.islice(date, tile_lines))
                except Exception as error:  # the lines before it are still good
                    failure = error
            count = min(map(len, parts))
            if count:
                yield Block(start, count, tuple(np.stack(part[:count]) for part in parts))
            start += count
            if failure:
                raise failure
            if len(parts[-1]) > count:
                raise reference_ended(self.infos[0].name, start)
            if count < tile_lines:
                return


def check_same_width(infos: Sequence[CubeInfo]) -> None:
    first, last = infos[0], infos[-1]
    if first.samples != last.samples:
        raise CubeError(
            f"{first.name} has {first.samples} samples, but {last.name} has {last.samples}. Two "
            "dates must have the same width: co-register them first."
        )


def _cube_lines(cube: Cube) -> Iterator[np.ndarray]:
    for start in range(0, cube.lines, 8):
        yield from cube.read(start, start + 8)


def _copied_lines(items: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    shape = None
    for item in items:
        array = np.array(item)  # a camera driver reuses its buffer
        shape = shape or array.shape[-2:]
        if array.ndim not in (2, 3) or array.shape[-2:] != shape:
            raise CubeError(
                f"the iterator: gave an array of shape {array.shape}. Give lines of one shape, "
                "(samples, bands)."
            )
        yield from array.reshape(-1, *shape)
