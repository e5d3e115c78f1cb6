"""A deployment under test: real processes on a real broker, seen through plain Kafka clients."""

import asyncio
import json
import os
import secrets
import subprocess
import sys
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, Self

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.structs import RecordMetadata

from harness.forking import run_forked
from harness.processes import PATIENCE, ForkedService, Service, get, run, until
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.processes import reserved_port
from stream_pricer.settings import Settings, load_settings
from stream_pricer.settings.template import EXAMPLE, render

COMMAND = [sys.executable, "-m", "stream_pricer"]
ROOT = Path(__file__).parents[1]

Message = dict[str, Any]


class Shop:
    """`client` holds the security options of the test's own Kafka clients.

    With `forking`, services and commands skip their imports. They then run this process's code,
    whatever PYTHONPATH is in `environment`.
    """

    def __init__(
        self,
        broker: str,
        folder: str | Path,
        document: Message = EXAMPLE,
        environment: Mapping[str, str] | None = None,
        client: Mapping[str, object] | None = None,
        *,
        forking: bool = False,
    ) -> None:
        self.broker = broker
        self.forking = forking
        self.folder = Path(folder)
        self.name = f"t{secrets.token_hex(4)}"
        self.config = self.folder / f"{self.name}.toml"
        self.environment = {**os.environ, **(environment or {})}
        self.client = {"bootstrap_servers": broker.split(","), **(client or {})}
        self.services: list[Service] = []
        self.document: Message = {}
        self.configure(**document | {"name": self.name} | ({"broker": broker} if broker else {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failed: type[BaseException] | None, *_: object) -> None:
        for service in self.services:
            service.kill()
            service.wait()
            if failed:
                print(f"--- {service.role} {service.pid}\n{service.log[-3000:]}")

    def configure(self, **changes: object) -> None:
        self.document |= changes
        self.config.write_text(render(self.document), encoding="utf-8")

    @property
    def settings(self) -> Settings:
        return load_settings(self.config, environment=self.environment)

    def topic(self, name: str) -> str:
        return f"{self.name}.{name}"

    def launch(self, role: str, *arguments: str, port: int | None = None) -> Service:
        port = reserved_port() if port is None else port
        words = ["run", "--config", str(self.config), "--role", role, "--port", str(port)]
        if role == "serve":
            words = ["serve", "--config", str(self.config), "--port", str(port)]
        words += arguments
        log = self.folder / f"{self.name}-{len(self.services)}-{role}.log"
        if self.forking:
            self.services.append(ForkedService(words, log, port, role, env=self.environment))
        else:
            self.services.append(Service([*COMMAND, *words], log, port, role, env=self.environment))
        return self.services[-1]

    async def start(self, *roles: str) -> list[Service]:
        """With no broker, one process stands for every role."""
        if not self.broker:
            return [await self.launch("serve").ready()] * (len(roles) or 2)
        services = [self.launch(role) for role in roles or ("pricer", "learner")]
        return [await service.ready() for service in services]

    async def cli(
        self, *arguments: object, check: bool = True, **options: Any
    ) -> subprocess.CompletedProcess[str]:
        words = [*arguments, "--config", self.config]
        if self.forking:
            done = await asyncio.to_thread(run_forked, words, self.environment, **options)
        else:
            done = await run(*COMMAND, *words, env=self.environment, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    async def json(self, *arguments: object, **options: Any) -> Any:
        return json.loads((await self.cli(*arguments, "--json", **options)).stdout)

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        admin = AIOKafkaAdminClient(**self.client)
        await admin.start()
        try:
            yield admin
        finally:
            await admin.close()

    async def send(
        self,
        topic: str,
        messages: Iterable[object],
        producer: Message | None = None,
        **options: object,
    ) -> list[RecordMetadata]:
        """Messages that are bytes or None go as they are."""
        limits = {"max_request_size": 9_000_000, "max_batch_size": 100_000}
        async with AIOKafkaProducer(**self.client | limits | (producer or {})) as sender:
            values = (m if m is None or isinstance(m, bytes) else orjson.dumps(m) for m in messages)
            sends = [
                await sender.send(self.topic(topic), v, **{"key": None if v else b"k"} | options)
                for v in values
            ]
            return await asyncio.gather(*sends)

    async def records(self, topic: str) -> list[ConsumerRecord]:
        """All that a topic holds, committed transactions only."""
        name = self.topic(topic)
        found = []
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 20}
        consumer = AIOKafkaConsumer(name, auto_offset_reset="earliest", **self.client, **options)
        await consumer.start()
        try:
            partitions = [TopicPartition(name, p) for p in consumer.partitions_for_topic(name)]
            for tp, end in (await consumer.end_offsets(partitions)).items():
                while await consumer.position(tp) < end:
                    for part in (await consumer.getmany(timeout_ms=100)).values():
                        found += part
        finally:
            with suppress(asyncio.CancelledError):
                await consumer.stop()
        return found

    async def read(self, topic: str, count: int = 0) -> list[Message]:
        """The topic's messages, once it has at least `count`."""
        found: list[ConsumerRecord] = []

        async def enough() -> bool:
            found[:] = await self.records(topic)
            return len(found) >= count

        await until(enough, f"{count} records in {topic}", every=0.25)
        return [orjson.loads(record.value) for record in found]

    async def status(
        self, test: Callable[[Message], object] = lambda status: True, seconds: float = PATIENCE
    ) -> Message:
        """The leader's report, once it passes `test`."""
        last: Message = {}

        async def passes() -> Message | None:
            for service in self.services:
                if service.role != "pricer" and service.poll() is None:
                    code, text = await get(service.port, "/api/status")
                    if code == 200 and (status := json.loads(text)["status"]):
                        last.update(status)
                        return status if test(status) else None
            return None

        try:
            return await until(passes, "the status to pass", seconds)
        except AssertionError as error:
            raise AssertionError({k: last.get(k) for k in ("counts", "alerts", "lag")}) from error

    async def saved(self) -> Learner:
        """The learner as its changelog has it."""
        table = {}
        for record in await self.records("learner-samples-changelog"):
            table[record.key.decode()] = record.value
        checkpoints = Checkpoints(Learner(self.settings))
        checkpoints.load({key: value for key, value in table.items() if value is not None})
        return checkpoints.learner
