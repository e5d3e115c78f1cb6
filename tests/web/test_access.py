"""Who may change prices through the dashboard."""

from base64 import b64encode
from contextlib import asynccontextmanager
from unittest.mock import Mock

import aiohttp
import pytest
from aiohttp.test_utils import make_mocked_request
from prometheus_client import CollectorRegistry

from stream_pricer.web.access import Access
from stream_pricer.web.controls import ControlRoutes
from stream_pricer.web.server import serve_http
from tests.support.till import Till

HOLD = b'{"kind": "hold"}'


class Desk:
    def __init__(self):
        self.pricer = Till().pricer
        self.controls = self.pricer.controls

    async def serving(self):
        return self.pricer.decider, lambda _: None

    async def tell(self, record):
        self.pricer.tell(record)


@asynccontextmanager
async def served(password=None):
    routes = ControlRoutes(desk := Desk()).for_dashboard(password)
    async with (
        serve_http("127.0.0.1", 0, CollectorRegistry(), desk.serving, routes) as url,
        aiohttp.ClientSession(url) as session,
    ):

        async def ask(path="", body=HOLD, method="POST", **headers):
            sent = {"Content-Type": "application/json", "Origin": url}
            sent |= {name.replace("_", "-"): value for name, value in headers.items()}
            sent = {name: value for name, value in sent.items() if value}
            async with session.request(method, f"/api/actions{path}", data=body, headers=sent) as r:
                if r.ok:
                    assert "frame-ancestors 'none'" in r.headers["Content-Security-Policy"]
                return r.status, await r.json()

        yield desk.pricer, ask


def login(name, password):
    return "Basic " + b64encode(f"{name}:{password}".encode()).decode()


async def test_with_no_password_only_its_own_page_at_localhost_may_act():
    async with served() as (pricer, ask):
        for status, headers in [
            (403, {"Origin": "https://other.example"}),
            (403, {"Origin": "http://127.0.0.1:1"}),
            (403, {"Origin": "null"}),
            (403, {"Sec_Fetch_Site": "cross-site"}),
            (403, {"Sec_Fetch_Site": "same-site", "Origin": None}),
            (403, {"Host": "rebound.example", "Origin": "http://rebound.example"}),
            (403, {"Host": "127.0.0.1.rebound.example", "Origin": None}),
            (403, {"X_Forwarded_For": "192.0.2.7"}),
            (403, {"Forwarded": "for=192.0.2.7"}),
            (415, {"Content_Type": "text/plain"}),
            (415, {"Content_Type": "application/x-www-form-urlencoded"}),
        ]:
            for path in ("", "/preview", "/1/undo"):
                assert (await ask(path, **headers))[0] == status, headers
        assert pricer.actions() == []
        _, listed = await ask(method="GET", Via="1.1 proxy")
        assert not listed["may_act"] and "http.dashboard_password" in listed["why_not"]
        assert (await ask(method="GET"))[1] == {"actions": [], "may_act": True, "why_not": None}
        assert (await ask("/preview"))[1]["changed"] == 3
        assert (await ask(Sec_Fetch_Site="same-origin"))[1]["by"] == "anonymous"
        assert (await ask("/1/undo", b"", Host="localhost:9", Origin="http://localhost:9"))[
            0
        ] == 200
        for status, path, body in [
            (400, "/1/undo", b"{}"),
            (404, "/x/undo", b"{}"),
            (400, "", b"[1"),
            (400, "", b"[]"),
            (413, "", b" " * 20_000),
        ]:
            found, answer = await ask(path, body)
            assert (found, [*answer]) == (status, ["reason"])


async def test_with_a_password_anyone_who_has_it_may_act_under_their_name():
    async with served("sesame") as (pricer, ask):
        for wrong in (None, login("ann", "guess"), "Basic ???", "Bearer sesame"):
            for method in ("GET", "POST"):
                assert (await ask(method=method, Authorization=wrong))[0] == 401
        ann = {"Authorization": login("<b>Ånn\n" + "n" * 99, "sesame")}
        assert (await ask(Origin="https://other.example", **ann))[0] == 403
        assert pricer.actions() == []
        proxied = {"X_Forwarded_Host": "shop.example", "Origin": "https://shop.example"}
        assert (await ask(**proxied, **ann))[1]["by"] == ("<b>Ånn?" + "n" * 99)[:64]


@pytest.mark.parametrize(
    ("peer", "may"), [("192.0.2.7", False), ("::1", True), ("::ffff:127.0.0.1", True)]
)
def test_a_caller_beyond_loopback_needs_the_password_whatever_host_it_names(peer, may):
    transport = Mock(get_extra_info=lambda name: (peer, 1) if name == "peername" else None)
    request = make_mocked_request("POST", "/", {"Host": "[::1]:8050"}, transport=transport)
    assert (Access(None).why_not(request) is None) == may
