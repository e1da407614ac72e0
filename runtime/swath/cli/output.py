"""Results on standard output, as text for people or JSON for machines."""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from swath.errors import ResultError, reason

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Names from files stay text: they cannot move the cursor or start a new row."""
    return _CONTROL.sub("?", text)


def emit(data: Any, as_json: bool, text: str) -> None:
    content = json.dumps(data, indent=2, allow_nan=False) if as_json else text
    try:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(content.encode(encoding, "replace").decode(encoding) + "\n")
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python complains again as it ends
        raise ResultError(
            f"Standard output is closed ({reason(error)}). The files are written."
        ) from None


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return printable(str(value))


def table(rows: Iterable[Sequence[Any]]) -> str:
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def confusion_table(report: dict[str, Any]) -> str:
    ids = report["class_ids"]
    rows = [[index, *row] for index, row in zip(ids, report["confusion"], strict=True)]
    return table([["truth \\ found", *ids], *rows])
