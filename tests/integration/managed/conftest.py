"""One cluster as others would run it: TLS, ACLs, tokens, and sessions that end."""

import json

import pytest

from harness.apache import Cluster
from tests.support.issuer import Issuer


@pytest.fixture(scope="package")
def _running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("managed")
    users = [f"as_{role}" for role in ("shop", "pricer", "learner", "operator")]
    with (
        Issuer(folder) as issuer,
        Cluster(
            folder, secure=True, users=users, token_keys=issuer.keys_url, requests=True
        ) as cluster,
    ):
        cluster.issuer, cluster.trusted = issuer, folder / "trusted.pem"
        cluster.trusted.write_text(cluster.certificate.read_text() + issuer.certificate.read_text())
        yield cluster


@pytest.fixture
def managed(_running):
    """Every test also holds the product to asking for topics by name, and creating none so."""
    _running.issuer.reset()
    with open(_running.folder / "0.log", encoding="utf-8", errors="replace") as log:
        log.seek(0, 2)
        yield _running
        lines = [line for line in log if '"METADATA"' in line and line.endswith("}\n")]
    entries = [json.loads(line[line.index("{") :]) for line in lines]
    asked = [e["request"] for e in entries if e["requestHeader"]["clientId"] == "stream-pricer"]
    assert asked, "the broker logged no request for metadata"
    assert not [r for r in asked if r["topics"] is None or r["allowAutoTopicCreation"]]
