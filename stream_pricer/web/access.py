"""Who may look at the dashboard, and who may change things through it."""

import binascii
from base64 import b64decode
from collections.abc import Awaitable, Callable, Collection
from ipaddress import ip_address

from aiohttp import web

from stream_pricer.events.actions import login_name
from stream_pricer.web.api import Handler, refusal, same_secret

# For every page. In another site's frame, a click could be made to land on a button.
PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_PROXIES = ("forwarded", "x-forwarded-", "x-real-ip", "via")  # how their headers begin
_NEEDS_PASSWORD = (
    "Changes can be made only at localhost, on the computer that runs this, "
    "until http.dashboard_password is set."
)


class Access:
    def __init__(self, password: str | None) -> None:
        self._password = password

    def viewing(self, handle: Handler) -> Handler:
        """HTTP basic authentication, under any user name."""

        async def logged_in(request: web.Request) -> web.StreamResponse:
            if self._password is not None and not same_secret(_login(request)[1], self._password):
                challenge = {"WWW-Authenticate": 'Basic realm="stream-pricer", charset="UTF-8"'}
                return refusal(401, "log in with any name and the dashboard's password", challenge)
            return await handle(request)

        return logged_in

    def changing(
        self,
        handle: Callable[[web.Request, str], Awaitable[web.StreamResponse]],
        content_types: Collection[str] = ("application/json",),
    ) -> Handler:
        """`handle` is also given the login name.

        Name no type that a form can send: a browser lets any site send those without asking.
        """

        async def checked(request: web.Request) -> web.StreamResponse:
            if why := self.why_not(request):
                return refusal(403, why)
            if self._is_from_another_site(request):
                return refusal(403, "A page of another site may not make changes.")
            if "Content-Type" not in request.headers or request.content_type not in content_types:
                return refusal(415, f"Content-Type: must be {' or '.join(content_types)}")
            return await handle(request, login_name(_login(request)[0]))

        return self.viewing(checked)

    def why_not(self, request: web.Request) -> str | None:
        """Why someone who may look may not make changes.

        Any site can point a name of its own at this machine. A browser sends that name no
        password, and without a password no name but localhost is taken.
        """
        if self._password is not None:
            return None
        host = request.headers.get("Host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        is_local = _is_loopback(request.remote or "") and (
            name == "localhost" or _is_loopback(name)
        )
        proxied = any(header.lower().startswith(_PROXIES) for header in request.headers)
        return None if is_local and not proxied else _NEEDS_PASSWORD

    def why_no_program(self, request: web.Request) -> str | None:
        """For the /v1 routes where there is no token. A password shows that others can reach us."""
        if self._password is not None:
            return "set http.token too, since http.dashboard_password is set"
        if self.why_not(request) or self._is_from_another_site(request):
            return "until http.token is set, only programs on this computer may ask, at localhost"
        return None

    def _is_from_another_site(self, request: web.Request) -> bool:
        """A browser sends one of these headers or both, and a program neither."""
        headers = request.headers
        site = headers.get("Sec-Fetch-Site")
        if site not in (None, "same-origin", "none"):
            return True
        # A proxy may have rewritten Host, and only with a password can there be one.
        if "Origin" not in headers or (site == "same-origin" and self._password is not None):
            return False
        hosts = {headers[name].lower() for name in ("Host", "X-Forwarded-Host") if name in headers}
        return headers["Origin"].lower().partition("://")[2] not in hosts - {""}


def _login(request: web.Request) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        text = b64decode(encoded).decode(errors="surrogateescape")
    except (binascii.Error, ValueError):
        text = ""
    name, _, password = text.partition(":") if scheme.lower() == "basic" else ("", "", "")
    return name, password


def _is_loopback(address: str) -> bool:
    try:
        found = ip_address(address)
    except ValueError:
        return False
    return (getattr(found, "ipv4_mapped", None) or found).is_loopback
