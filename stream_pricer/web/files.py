"""The routes of the Files page: taking a shop's exports, and giving the file to import.

An upload is one line of JSON, with the files' names and sizes, and then the files end to end. It is
no form, since any site's page could send one of those.
"""

import asyncio
from pathlib import Path
from typing import Any

import orjson
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from msgspec import DecodeError, Struct, json

from stream_pricer.history.layout import FileLayout
from stream_pricer.reporting.spreadsheet import shown_table
from stream_pricer.reprice.desk import FileDesk, KeptRun, Upload
from stream_pricer.reprice.outcome import PriceChange
from stream_pricer.web.access import PAGE_HEADERS, Access
from stream_pricer.web.api import refusal

MOST_BYTES = 200_000_000  # together, which is some 500,000 of Shopify's order lines
MOST_FILES = 50  # a year of weeks, or of an API's pages
SILENT_SECONDS = 30.0  # after which an upload makes way for another
_PAGE_ROWS = 25
_CHUNK = 1 << 18
_HEADERS = PAGE_HEADERS | {"Cache-Control": "no-store"}


class _Manifest(Struct, forbid_unknown_fields=True):
    files: list[tuple[str, int]]  # the products' first
    restoring: bool = False
    tax_rate: float = 0.0
    dates: str | None = None
    decimal: str | None = None
    columns: dict[str, str] = {}

    def __post_init__(self) -> None:
        for holds, rule in (
            (0 < len(self.files) <= MOST_FILES, f"send from 1 to {MOST_FILES} files"),
            (all(size >= 0 for _, size in self.files), "no file's size is below 0"),
            (0 <= self.tax_rate < 1, "the tax must be from 0 to under 100%"),
            (self.dates in (None, "dmy", "mdy"), "dates must be dmy or mdy"),
            (self.decimal in (None, ".", ","), "decimal must be a point or a comma"),
        ):
            if not holds:
                raise ValueError(rule)


class FileRoutes:
    def __init__(self, desk: FileDesk, password: str | None) -> None:
        self._desk = desk
        self._access = Access(password)

    def routes(self) -> list[web.RouteDef]:
        access = self._access
        return [
            web.get("/api/files", access.viewing(self._state)),
            web.post("/api/files", access.changing(self._upload, ["application/octet-stream"])),
            web.get("/api/files/{what:import|changes}", access.viewing(self._download)),
        ]

    async def _state(self, request: web.Request) -> web.Response:
        desk = self._desk
        page = request.query.get("page", "")[:9]
        state = {
            "most_bytes": MOST_BYTES,
            "most_files": MOST_FILES,
            "why_not": self._access.why_not(request),
            "asks_tax": desk.config is not None,
            "step": desk.step,
            "refusal": desk.refusal,
            "last": desk.last and _shown(desk.last, int(page) if page.isdecimal() else 1),
        }
        return web.Response(
            body=orjson.dumps(state), content_type="application/json", headers=_HEADERS
        )

    async def _download(self, request: web.Request) -> web.Response:
        """`?time=` names the run that she has reviewed."""
        if (last := self._desk.last) is None:
            return refusal(404, "no file has been made here yet")
        if request.query.get("time", time := repr(last.outcome["time"])) != time:
            return refusal(409, "a newer file has been made; review that one")
        body = last.file
        if request.match_info["what"] == "changes":
            headings = "Id", "Product", "List price", "Before", "New price"
            semicolons = request.query.get("semicolons") == "true"
            rows = last.outcome["changes"]
            body = await asyncio.to_thread(shown_table, headings, rows, semicolons=semicolons)
        return web.Response(body=body, content_type="application/octet-stream", headers=_HEADERS)

    async def _upload(self, request: web.Request, by: str) -> web.Response:
        desk = self._desk
        try:
            async with asyncio.timeout(SILENT_SECONDS):
                sent = json.decode(await request.content.readline(), type=_Manifest)
            if sum(size for _, size in sent.files) > MOST_BYTES:
                return refusal(413, f"the files are over the limit of {MOST_BYTES // 10**6} MB")
            if desk.step:
                return refusal(409, "other files are being worked on; wait until they are done")
            with desk.receiving() as held:
                for number, (name, size) in enumerate(sent.files):
                    await _save(request, size, desk.new_file(number, name))
                async with asyncio.timeout(SILENT_SECONDS):
                    if await request.content.read(1):
                        raise ValueError("it is longer than its files")
                upload = Upload(
                    names=[name for name, _ in sent.files],
                    restoring=sent.restoring,
                    layout=FileLayout(sent.columns, dates=sent.dates, decimal=sent.decimal),
                    tax_rate=sent.tax_rate,
                )
                desk.start(upload, held)
        except TimeoutError:
            return refusal(408, f"the upload stood still for {SILENT_SECONDS:g} s; try again")
        except (HttpProcessingError, web.RequestPayloadError, ConnectionError):
            return refusal(400, "the upload was not whole")
        except (DecodeError, ValueError) as error:
            return refusal(400, f"the upload is not right: {error}")
        except OSError as error:
            return refusal(507, f"the files cannot be saved for reading: {error.strerror}")
        return web.json_response({}, status=202, headers=_HEADERS)


async def _save(request: web.Request, size: int, path: Path) -> None:
    with path.open("wb") as file:
        while size:
            async with asyncio.timeout(SILENT_SECONDS):
                chunk = await request.content.read(min(size, _CHUNK))
            if not chunk:
                raise ValueError("it is shorter than its files")
            size -= file.write(chunk)


def _shown(run: KeptRun, page: int) -> dict[str, Any]:
    changes = run.outcome["changes"]
    pages = max(1, -(-len(changes) // _PAGE_ROWS))
    first = (min(max(page, 1), pages) - 1) * _PAGE_ROWS
    return run.outcome | {
        "version": repr(run.outcome["time"]),
        "first": first,
        "page_rows": _PAGE_ROWS,
        "matching": len(changes),
        "changes": [PriceChange(*row)._asdict() for row in changes[first : first + _PAGE_ROWS]],
    }
