"""Tokens for OAUTHBEARER: from an OIDC provider, or signed with AWS credentials for Amazon MSK."""

import asyncio
import base64
import logging
import math
import re
import ssl
import time
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any
from urllib.parse import quote_plus, urlsplit

import orjson
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.wire.certificates import distrust, trust
from stream_pricer.settings.schema import Kafka

_FETCH_SECONDS = 10  # a round timeout for the identity provider
_RETRY_SECONDS = 2  # often enough to renew a token before it expires
_REPEAT_SECONDS = 30  # between warnings, so that an outage does not flood the log
_MOST_WAIT_SECONDS = 900  # that a provider may ask for, so that a slip does not end all logins
_STARTING_WAIT_SECONDS = 30  # a round bound on that wait when a command has yet to start
_UNSTATED_LIFETIME = 60  # seconds: short, as renewing too soon is harmless
# A signature lasts 15 minutes, but a role's credentials may have only five left when it is made.
_AWS_LIFETIME = 240
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
log = logging.getLogger(__name__)


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token for all of a process's clients, renewed halfway through its life.

    Logging in never waits for the provider, and its outage matters only if it outlasts the token.
    """

    def __init__(self) -> None:
        self.failing = False
        self._token = ""
        self._renew_at = 0.0
        self._expires = 0.0

    @abstractmethod
    async def _fetch(self) -> tuple[str, float]:
        """A token, and for how many seconds it is good."""

    async def start(self) -> None:
        """Get the first token. Workers that start together can meet a provider's rate limit."""
        deadline = time.time() + _STARTING_WAIT_SECONDS
        while True:
            try:
                return await self.renew()
            except BrokerError:
                if not time.time() < self._renew_at < deadline:
                    raise
            await asyncio.sleep(self._renew_at - time.time())

    async def renew(self) -> None:
        asked = time.time()
        self._token, lifetime = await self._fetch()
        self._renew_at = asked + lifetime / 2
        self._expires = asked + lifetime

    async def keep_fresh(self) -> None:
        told = 0.0
        while True:
            # Short sleeps, because the loop's clock stands still while a machine is suspended.
            await asyncio.sleep(_RETRY_SECONDS if self.failing else 0.5)
            if time.time() < self._renew_at:
                continue
            try:
                await self.renew()
            except BrokerError as error:
                if not self.failing or time.time() > told + _REPEAT_SECONDS:
                    told = time.time()
                    left = max(0, self._expires - time.time())
                    log.warning("The token for Kafka has %.0f s left, and: %s", left, error)
                self.failing = True
            else:
                if self.failing:
                    log.info("The token for Kafka is renewed")
                self.failing = False

    async def token(self) -> str:
        if time.time() >= self._expires:
            # aiokafka treats this as a broker that is down, and tries again.
            raise KafkaConnectionError("the token has expired, and there is no new one yet")
        return self._token


def tokens_for(kafka: Kafka) -> Tokens:
    if kafka.aws_region and kafka.oauth_token_url:
        raise SettingsError("give kafka.oauth_token_url or kafka.aws_region, and not both")
    return _MskIam(kafka.aws_region) if kafka.aws_region else _ClientCredentials(kafka)


class _ClientCredentials(Tokens):
    """RFC 6749, section 4.4."""

    def __init__(self, kafka: Kafka) -> None:
        super().__init__()
        if not (kafka.oauth_token_url and kafka.oauth_client_id and kafka.oauth_client_secret):
            raise SettingsError(
                "OAUTHBEARER needs kafka.oauth_token_url, kafka.oauth_client_id and "
                "kafka.oauth_client_secret, or kafka.aws_region for Amazon MSK"
            )
        self._kafka = kafka
        self._url = kafka.oauth_token_url
        url = urlsplit(self._url)
        encrypted = kafka.security_protocol == "SASL_SSL"
        if encrypted and url.scheme != "https" and url.hostname not in _LOOPBACK:
            raise SettingsError("kafka.oauth_token_url must be https, since it is sent the secret")
        login = f"{quote_plus(kafka.oauth_client_id)}:{quote_plus(kafka.oauth_client_secret)}"
        self._headers = {
            "Authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
            "Accept": "application/json",
        }
        wishes = {"scope": kafka.oauth_scope, "audience": kafka.oauth_audience}
        self._form = {"grant_type": "client_credentials"} | {k: v for k, v in wishes.items() if v}
        self._tls = trust(ssl.create_default_context(), kafka.ca_file)

    def extensions(self) -> dict[str, str]:
        return dict(self._kafka.oauth_extensions)

    async def _fetch(self) -> tuple[str, float]:
        status, answer = await self._post()
        token = answer.get("access_token")
        if status == 200 and isinstance(token, str) and re.fullmatch(r"[!-~]+", token):
            return token, _lifetime(answer.get("expires_in"), token)
        # Only the error's code is repeated: a description may quote what was sent.
        code = answer.get("error")
        code = f" ({code})" if isinstance(code, str) and re.fullmatch(r"[a-z_]{1,40}", code) else ""
        if status in (400, 401, 403):
            raise self._error(
                f"it refused with status {status}{code}; check kafka.oauth_client_id, "
                "oauth_client_secret and oauth_scope"
            )
        raise self._error(f"it answered with status {status}{code} and no access_token")

    async def _post(self) -> tuple[int, dict[str, Any]]:
        import aiohttp  # slow to import, and most commands never need it

        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_FETCH_SECONDS)) as session,
                session.post(
                    self._url,
                    data=self._form,
                    headers=self._headers,
                    ssl=self._tls,
                    allow_redirects=False,
                ) as response,
            ):
                body = await response.read()
            if response.status in (429, 503) and (wait := _wait(response.headers)) > 0:
                self._renew_at = time.time() + wait
                reason = f"it answered with status {response.status}, and asks for {wait:.0f} s"
                raise self._error(f"{reason} before the next try")
        except aiohttp.ClientConnectorCertificateError as error:
            raise self._error(distrust(error.certificate_error)) from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._error(f"it does not answer ({type(error).__name__})") from None
        with suppress(ValueError):
            if isinstance(answer := orjson.loads(body), dict):
                return response.status, answer
        return response.status, {}

    def _error(self, reason: str) -> BrokerError:
        return BrokerError(f"cannot get a token from {self._url}: {reason}")


def _wait(headers: Mapping[str, str]) -> float:
    """The seconds that Retry-After asks for, as a number or as a date."""
    text = headers.get("Retry-After", "")
    with suppress(OverflowError, ValueError):
        date = parsedate_tz(text)
        return min(mktime_tz(date) - time.time() if date else int(text), _MOST_WAIT_SECONDS)
    return 0


def _lifetime(expires_in: Any, token: str) -> float:
    """The less of what the provider says and what a JWT does. It need say neither."""
    lifetimes = []
    with suppress(TypeError, ValueError):
        if 0 < float(expires_in) < math.inf:
            lifetimes.append(float(expires_in))
    with suppress(LookupError, TypeError, ValueError):
        claims = orjson.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        # One that seems to have expired is tried all the same, since our clock may be ahead.
        left = float(claims["exp"]) - time.time()
        lifetimes.append(left if 0 < left < math.inf else _UNSTATED_LIFETIME)
    return min(lifetimes, default=_UNSTATED_LIFETIME)


class _MskIam(Tokens):
    """Amazon's own signer, with the credentials that any AWS program on this machine would use."""

    def __init__(self, region: str) -> None:
        super().__init__()
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        except ImportError:
            raise SettingsError(
                "kafka.aws_region needs the extra msk: pip install 'stream-pricer[msk]'"
            ) from None
        self._region = region
        self._signer = MSKAuthTokenProvider

    async def _fetch(self) -> tuple[str, float]:
        try:
            async with asyncio.timeout(_FETCH_SECONDS):
                token, _ = await asyncio.to_thread(self._signer.generate_auth_token, self._region)
        except Exception as error:
            # The signer trips over the None that botocore gives when it finds no credentials.
            reason = "none were found" if isinstance(error, AttributeError) else repr(error)
            raise BrokerError(f"cannot sign in to MSK with AWS credentials: {reason}") from None
        return token, _AWS_LIFETIME
