"""A private authority as the usual recipes make one, under the checks of Python 3.13."""

import asyncio
import ssl
import subprocess

import pytest

from stream_pricer import BrokerError
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.kafka.cluster.security import security_options
from stream_pricer.settings.schema import Kafka

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
RECIPE = [
    f"req -x509 {KEY} -subj /CN=ca -keyout ca.key -out ca.pem",
    f"req {KEY} -subj /CN=broker -keyout broker.key -out broker.csr",
    "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out b.pem",
]


async def test_a_plain_authority_is_trusted_once_named_and_a_refusal_gives_its_cause(
    tool, tmp_path, monkeypatch
):
    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    async def refusal(host, kafka):
        with pytest.raises(BrokerError) as raised:
            async with connect(f"{host}:{port}", kafka):
                pass
        return str(raised.value)

    (tmp_path / "names").write_text("subjectAltName=DNS:localhost")
    for step in RECIPE:
        subprocess.run([tool("openssl"), *step.split()], cwd=tmp_path, check=True)
    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "b.pem", tmp_path / "broker.key")
    named = Kafka(security_protocol="SSL", ca_file=str(tmp_path / "ca.pem"))
    async with await asyncio.start_server(
        lambda _, w: w.close(), "127.0.0.1", 0, ssl=tls
    ) as server:
        port = server.sockets[0].getsockname()[1]
        own = security_options(named)["ssl_context"]
        _, writer = await asyncio.open_connection(
            "127.0.0.1", port, ssl=own, server_hostname="localhost"
        )
        assert writer.get_extra_info("peercert")["subjectAltName"] == (("DNS", "localhost"),)
        writer.close()

        other_host = await refusal("127.0.0.1", named)
        assert "IP address mismatch" in other_host and "ca_file" not in other_host
        unknown = await refusal("127.0.0.1", Kafka(security_protocol="SSL"))
        assert "local issuer" in unknown and "kafka.ca_file" in unknown
