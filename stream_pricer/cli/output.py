"""Tables, JSON and files, as the commands write them."""

import sys
import textwrap
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import orjson

from stream_pricer.errors import PricerError
from stream_pricer.logs import printable


def print_json(document: object) -> None:
    """Always UTF-8, whatever the locale."""
    style = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(document, option=style))


def print_table(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """The columns in `left` are aligned left, and the rest right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            cell.ljust(width) if place in left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(aligned).rstrip())


def print_note(label: str, text: str) -> None:
    print(textwrap.fill(f"{label}: {printable(text)}", 100, subsequent_indent="  "))


def print_coefficients(model: Mapping[str, Any]) -> None:
    def pair(value: float, error: float) -> list[str]:
        # What is a millionth of its own standard error is rounding, as for a level never seen.
        shown = 0.0 if abs(value) < 1e-6 * error else value
        return [f"{shown:.5g}", f"{error:.4g}"] if error or value else ["-", ""]

    columns = zip(
        *(model[key] for key in ("names", "theta", "theta_se", "gamma", "gamma_se")), strict=True
    )
    rows = [[name, *pair(t, t_se), *pair(g, g_se)] for name, t, t_se, g, g_se in columns]
    print_table([["", "appeal θ", "std. error", "sensitivity γ", "std. error"], *rows])


def money(amount: float) -> str:
    """With cents where there are any, and every digit that it has beyond them."""
    return f"{amount:.2f}" if amount % 1 and round(amount, 2) == amount else f"{amount:.12g}"


def when(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


def show_progress(line: str) -> None:
    """On a terminal each line replaces the last."""
    sys.stderr.write(f"\r\x1b[K{line}" if sys.stderr.isatty() else f"{line}\n")
    sys.stderr.flush()


def end_progress() -> None:
    if sys.stderr.isatty():
        show_progress("")


def write_files(contents: Mapping[Path, bytes], *, force: bool) -> None:
    for path in contents:
        if path.exists() and not force:
            raise PricerError(f"{path} exists; --force replaces it")
    for path, data in contents.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        except OSError as error:
            raise PricerError(f"cannot write {path}: {error.strerror}") from None
