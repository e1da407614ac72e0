"""A table's columns drawn against its first, with one panel for each unit."""

import io
from itertools import groupby
from typing import Any

import numpy as np

from swath_benchmarks.tables import Table

_RATIO = "times"


def svg(table: Table) -> bytes:
    from matplotlib.figure import Figure

    head, *body = table.cells()
    panels = [(unit, list(names)) for unit, names in groupby(table.plot, _unit)]
    rows = len(body) * (1 + max(len(names) for _, names in panels)) / 2
    figure = Figure((9, 1.4 + 0.2 * rows), layout="constrained")
    (row,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (unit, names) in zip(row, panels, strict=True):
        _draw(axes, names, np.array([[r.get(name) for r in table.rows] for name in names], float))
        if unit == _RATIO:
            axes.axvline(1, color="#1c2430", linewidth=1)
        axes.set(axisbelow=True)
        axes.grid(color="#e4e8ee")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    row[0].set_yticks(range(len(body)), [_plain(cells[0]) for cells in body])
    row[0].set(ylim=(len(body) - 0.5, -0.5), ylabel=_plain(head[0]))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def _unit(name: str) -> str:
    return _RATIO if name.startswith(_RATIO) else name.rpartition(" ")[2]


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _draw(axes: Any, names: list[str], values: np.ndarray) -> None:
    """Bars, or dots where an axis from zero would hide the differences."""
    places, shown, height = np.arange(values.shape[1]), values[values > 0], 0.8 / len(values)
    wide = shown.size and shown.max() > 30 * shown.min()
    for index, (name, series) in enumerate(zip(names, values, strict=True)):
        if wide or (shown <= 1).all():
            axes.plot(series, places, "osD^"[index % 4], label=_plain(name))
        else:
            axes.barh(places + (index + 0.5) * height - 0.4, series, height, label=_plain(name))
    axes.set_xscale("log" if wide else "linear")
