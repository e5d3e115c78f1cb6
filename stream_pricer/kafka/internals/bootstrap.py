"""Finding a cluster by its bootstrap addresses, and saying why none of them answers."""

import asyncio
import logging
import random
import socket
import ssl
import time
from typing import Any

from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator, get_ip_port_afi
from aiokafka.errors import (
    KafkaConnectionError,
    KafkaError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)
from aiokafka.protocol.metadata import MetadataRequest

from stream_pricer.kafka.wire.certificates import distrust
from stream_pricer.settings.schema import Kafka

_HEAD_START_SECONDS = 0.25  # for each address: more than a usual answer, far less than a timeout
_ASK_AGAIN_SECONDS = 0.1  # as aiokafka's own retry backoff
log = logging.getLogger(__name__)


class Bootstrap:
    """All of a connection's clients share one, so only the first waits for a silent address."""

    def __init__(self, broker: str, options: dict[str, Any]) -> None:
        addresses = [address.strip() for address in broker.split(",")]
        self._addresses = random.sample(addresses, len(addresses))
        self._options = options
        self._failures: dict[str, BaseException] = {}
        self._none_in_service = False
        self.cluster: dict[str, Any] = {}  # the latest first answer, which always has a broker
        self.hear()

    def hear(self) -> None:
        """Note that the cluster has answered."""
        self.heard = time.monotonic()

    async def first_answer(self) -> Any:
        """The cluster's brokers. Each address has a head start on the next, and keeps trying."""
        untried = list(self._addresses)
        trying = set[asyncio.Task[Any]]()
        try:
            while untried or trying:
                if untried:
                    trying.add(asyncio.create_task(self._ask(untried[0]), name=untried.pop(0)))
                done, trying = await asyncio.wait(
                    trying,
                    timeout=_HEAD_START_SECONDS if untried else None,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                for task in done:
                    if answer := task.result():
                        self._addresses.remove(task.get_name())
                        self._addresses.insert(0, task.get_name())
                        self.cluster = answer.to_object()
                        return answer
        finally:
            for task in trying:
                task.cancel()
        raise KafkaConnectionError(f"no broker answers at {','.join(self._addresses)}")

    async def survey(self) -> None:
        """Warn of the addresses that would be of no use if the one that answered went."""
        spares = self._addresses[1:]
        answers = await asyncio.gather(*map(self._ask, spares))
        for address, answer in zip(spares, answers, strict=True):
            if not answer:
                log.warning("No broker answers at %s; going on with the other addresses", address)

    def trouble(self, kafka: Kafka) -> str:
        """The end of a sentence, from the address that got furthest."""

        def met(*kinds: type[BaseException]) -> bool:
            return any(isinstance(error, kinds) for error in self._failures.values())

        if self._none_in_service:
            return "it answers, but has no broker in service; it may be starting or recovering"
        if met(UnsupportedSaslMechanismError):
            return f"it does not take {kafka.sasl_mechanism}; check kafka.sasl_mechanism"
        if met(SaslAuthenticationFailed):
            if kafka.sasl_mechanism != "OAUTHBEARER":
                return "it refused the login; check kafka.username, password and sasl_mechanism"
            if kafka.aws_region:
                return "it refused the token; check kafka.aws_region and the IAM policy"
            return "it refused the token; check kafka.oauth_scope, _audience and _extensions"
        for error in self._failures.values():
            if isinstance(error, ssl.SSLCertVerificationError):
                return distrust(error)
        # A name with several IP addresses fails with one OSError that lists them.
        if any("Connect call failed" in str(error) for error in self._failures.values()):
            return "nothing is listening; `stream-pricer dev-broker` starts one to try with"
        if met(socket.gaierror):
            return "the host name does not resolve"
        return (
            f"no answer over {kafka.security_protocol}; check the address and "
            "kafka.security_protocol"
        )

    async def _ask(self, address: str) -> Any:
        """None if it gives no brokers."""
        line = _Line(*get_ip_port_afi(address)[:2], **self._options)
        try:
            await line.connect()
            return await self._once_in_service(line)
        except (KafkaError, OSError) as error:
            self._failures[address] = error
            return None
        finally:
            line.close()

    async def _once_in_service(self, line: "_Line") -> Any:
        """A broker that has just started, or has stalled, lists none until it is let back in."""
        request = MetadataRequest([], allow_auto_topic_creation=False)
        async with asyncio.timeout(self._options["request_timeout_ms"] / 1000):
            while not (answer := await line.send(request)).brokers:
                self._none_in_service = True
                await asyncio.sleep(_ASK_AGAIN_SECONDS)
        self._none_in_service = False
        return answer


class _Line(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> "_Bearer":
        return _Bearer(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


class _Bearer(OAuthAuthenticator):  # type: ignore[misc]
    """A broker refuses a token by answering with a status, which aiokafka takes for a welcome."""

    async def step(self, payload: bytes | None) -> Any:
        if payload and b'"status"' in payload:
            raise SaslAuthenticationFailed(payload.decode(errors="replace"))
        return await super().step(payload)
