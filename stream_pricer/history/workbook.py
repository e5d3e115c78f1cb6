"""The sheets of an .xlsx workbook, as rows of the text that a CSV would hold."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from stream_pricer.errors import LogError


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def worksheets(path: Path, data: bytes) -> dict[str, list[list[str]]]:
    """The visible sheets that hold anything. A formula gives the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise LogError(
            f"{path} is a workbook; pip install 'stream-pricer[xlsx]', or save it as CSV"
        ) from None
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    # Some programs record a size that is too small, which would cut the log short.
                    sheet.reset_dimensions()
                    sheets[sheet.title] = [list(map(_text, row)) for row in sheet.iter_rows()]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise LogError(f"cannot read the workbook {path}: {error}") from None
    return {title: rows for title, rows in sheets.items() if any(map(any, rows))}


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) is int and abs(value) >= 1e15:
        value = float(value)  # a spreadsheet keeps 15 digits, so the rest are made up
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a code, such as 00417
    if isinstance(value, float):
        text = f"{value:.15g}"
        # As text, 1.250 could be in thousands. A fourth decimal says that it is not.
        return text + "0" if re.search(r"\.[0-9]{3}$", text) else text
    return "" if value is None else str(value)
