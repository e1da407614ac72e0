"""All of a folder's findings as one HTML page that needs no other file."""

import base64
import io
import logging
from html import escape
from pathlib import Path

import numpy as np

from swath.extras import MissingExtraError, require
from swath_benchmarks import tables

log = logging.getLogger(__name__)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 68rem;
       margin: 2rem auto; padding: 0 1rem }
h2 { border-top: 1px solid #ccd3dc; margin-top: 2.5rem; padding-top: 1rem }
div { overflow-x: auto } img { max-width: 100% } p, nav { color: #4a5565 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e4e8ee }
th { vertical-align: bottom }
th:first-child, td:first-child { text-align: left; white-space: nowrap }
"""


def write_report(folder: Path) -> Path:
    found, parts = tables.saved(folder), []
    try:
        require("matplotlib", "The report's plots")
        plots = True
    except MissingExtraError as error:
        log.info("%s", error)
        plots = False
    for index, findings in enumerate(found):
        parts.append(f'<h2 id="b{index}">{escape(findings.benchmark)}</h2>')
        parts.append(
            f"<p><code>{escape(findings.command)}</code><br>{escape(findings.machine)}</p>"
        )
        for table in findings.tables:
            head, *body = table.cells()
            rows = [_row("th", head), *(_row("td", row) for row in body)]
            parts.append(f"<h3>{escape(table.title)}</h3><div><table>{''.join(rows)}</table></div>")
            parts.append(f"<p>{escape(table.note)}</p>")
            parts += [_plot(table)] if plots and table.plot and table.rows else []
    links = " · ".join(
        f'<a href="#b{i}">{escape(each.benchmark)}</a>' for i, each in enumerate(found)
    )
    tables.write(
        folder / "report.html",
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><title>Swath benchmarks</title>'
        f"<style>{_STYLE}</style><h1>Swath benchmarks</h1><nav>{links}</nav>\n"
        + "\n".join(parts)
        + "</html>\n",
    )
    return folder / "report.html"


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in cells)}</tr>"


def _plot(table: tables.Table) -> str:
    """Bars, or dots on a log axis where the values span decades."""
    from matplotlib.figure import Figure

    labels = [row[0].replace("$", r"\$") for row in table.cells()[1:]]
    values = np.array([[row.get(name) for row in table.rows] for name in table.plot], float)
    shown = values[values > 0]
    wide = shown.size and shown.max() > 30 * shown.min()
    figure = Figure((8, 1.2 + 0.2 * len(labels) * (1 + len(values)) / 2), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(values)
    for index, (name, series) in enumerate(zip(table.plot, values, strict=True)):
        places = np.arange(len(labels))
        if wide:
            axes.semilogx(series, places, "osD^"[index % 4], label=name.replace("$", r"\$"))
        else:
            axes.barh(
                places + (index + 0.5) * height - 0.4,
                series,
                height,
                label=name.replace("$", r"\$"),
            )
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.5, -0.5), ylabel=next(iter(table.rows[0])), axisbelow=True)
    axes.grid(color="#e4e8ee")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{escape(", ".join(table.plot))}" src="{source}">'
