"""Getting and keeping tokens, and the settings for it. None of this needs a broker."""

import asyncio
import base64
import sys
import time
from email.utils import formatdate
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from aiokafka.errors import KafkaConnectionError

from harness.processes import until
from stream_pricer import BrokerError, SettingsError
from stream_pricer.kafka.cluster import tokens as tokens_module
from stream_pricer.kafka.cluster.security import security_options
from stream_pricer.processes import reserved_port
from stream_pricer.settings.load import section_from
from stream_pricer.settings.schema import Kafka
from tests.support.issuer import Issuer

IAM = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER", "aws_region": "eu-west-1"}


@pytest.fixture(scope="module")
def _running(tmp_path_factory):
    with Issuer(tmp_path_factory.mktemp("issuer")) as running:
        yield running


@pytest.fixture
def issuer(tool, request):
    tool("openssl")
    (running := request.getfixturevalue("_running")).reset()
    return running


def tokens_of(table):
    kafka = section_from("kafka", {f"kafka.{key}": value for key, value in table.items()})
    assert "Hunter" not in repr(kafka)
    return security_options(kafka)["sasl_oauth_token_provider"]


async def test_one_token_serves_until_it_expires_however_the_provider_fares(issuer, monkeypatch):
    wishes = {"oauth_scope": "a b", "oauth_audience": "c", "oauth_extensions": "x=1, y=a=b"}
    tokens, now = tokens_of(issuer.settings(**wishes)), [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    await tokens.renew()
    renewing = asyncio.create_task(tokens.keep_fresh())
    assert [await tokens.token(), await tokens.token()] == issuer.tokens * 2
    assert issuer.forms == [{"grant_type": "client_credentials", "scope": "a b", "audience": "c"}]
    assert tokens.extensions() == {"x": "1", "y": "a=b"}

    issuer.answer, now[0] = (503, {}), now[0] + 0.6 * issuer.lifetime
    await until(lambda: tokens.failing)
    assert await tokens.token() == issuer.tokens[0]
    now[0] += 0.5 * issuer.lifetime
    with pytest.raises(KafkaConnectionError):
        await tokens.token()
    issuer.answer = None
    await until(lambda: not tokens.failing)
    assert await tokens.token() == issuer.tokens[1]
    renewing.cancel()


@pytest.mark.parametrize(
    ("stated", "jwt", "seconds"), [("90", 1, 90), (None, 1, 601), (3600, 1, 601), (0, 0, 60)]
)
async def test_a_lifetime_is_the_stated_one_or_the_tokens_own(issuer, stated, jwt, seconds):
    tokens = tokens_of(issuer.settings())
    await tokens.renew()
    issuer.answer = 200, {"access_token": issuer.tokens[0] if jwt else "abc", "expires_in": stated}
    assert (await tokens._fetch())[1] == pytest.approx(seconds, abs=12)


@pytest.mark.parametrize("asked", ["120", "date"])
async def test_a_provider_is_left_alone_for_as_long_as_it_asks(issuer, asked, monkeypatch):
    tokens, now, tries = tokens_of(issuer.settings()), [float(int(time.time()))], []
    start, sleep, fetch = now[0], asyncio.sleep, tokens._fetch
    when = formatdate(start + 120, usegmt=True) if asked == "date" else asked

    async def skip(seconds):
        now[0] += seconds
        await sleep(0)

    async def noted():
        issuer.answer = None if tries else (429, {}, ("Retry-After", when))
        tries.append(now[0] - start)
        return await fetch()

    monkeypatch.setattr(tokens_module, "time", SimpleNamespace(time=lambda: now[0]))
    monkeypatch.setattr(tokens_module, "asyncio", SimpleNamespace(sleep=skip))
    tokens._fetch = noted
    with pytest.raises(BrokerError, match="429, and asks for 120 s"):
        await tokens.start()
    renewing = asyncio.create_task(tokens.keep_fresh())
    await until(lambda: len(tries) > 1)
    renewing.cancel()
    assert tries[:2] == [0, 120]

    when, start, tries[:] = "20", now[0], []
    await tokens.start()
    assert tries == [0, 20]


async def test_a_line_break_at_the_end_of_a_secret_is_no_part_of_it(issuer):
    table = {key: f"{value}\r\n" for key, value in issuer.settings().items()}
    await (tokens := tokens_of(table)).start()
    assert await tokens.token() == issuer.tokens[0]
    login = Kafka(security_protocol="SASL_SSL", username="me\n", password=" Hunter \n")
    options = security_options(login)
    assert (options["sasl_plain_username"], options["sasl_plain_password"]) == ("me", " Hunter ")


@pytest.mark.parametrize(
    ("changes", "answer", "sentence"),
    [
        ({"oauth_client_secret": "wrong-Hunter3"}, None, r"status 401 \(invalid_client\)"),
        ({"ca_file": None}, None, r"not trusted \(self.signed certificate\); give"),
        ({}, (307, {}), "status 307 and no access_token"),
        ({}, (200, ["access_token"]), "no access_token"),
        ({}, (200, {"access_token": "a\x01b"}), "no access_token"),
    ],
)
async def test_a_providers_refusal_is_a_sentence_without_the_secret(
    issuer, changes, answer, sentence
):
    issuer.answer = answer
    with pytest.raises(BrokerError, match=sentence) as raised:
        await tokens_of(issuer.settings(**changes)).renew()
    assert "Hunter" not in str(raised.value)


async def test_a_provider_that_is_down_is_named(issuer):
    url = f"http://127.0.0.1:{reserved_port()}/token"
    with pytest.raises(BrokerError, match=f"{url}: it does not answer"):
        await tokens_of(issuer.settings(oauth_token_url=url)).renew()


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"oauth_token_url": "http://login.invalid/token"}, "must be https"),
        ({"oauth_token_url": "https://me:Hunter@login.invalid/"}, "no user or password"),
        ({"oauth_token_url": "https://login.invalid:99999/"}, "valid host and port"),
        ({"oauth_client_secret": None}, "OAUTHBEARER needs kafka.oauth_token_url"),
        ({"oauth_extensions": "logicalCluster"}, "names and values"),
        ({"oauth_extensions": {"auth": "x"}}, "names and values"),
        ({"aws_region": "eu-west-1"}, "not both"),
        ({"sasl_mechanism": "PLAIN"}, "needs kafka.sasl_mechanism"),
        ({"security_protocol": "SSL"}, "needs kafka.security_protocol"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_is_sent(issuer, changes, sentence):
    with pytest.raises(SettingsError, match=sentence) as raised:
        tokens_of(issuer.settings(**changes))
    assert "Hunter" not in str(raised.value)


async def test_msk_gets_a_request_to_connect_signed_for_its_region(made_up_aws_credentials):
    await (tokens := tokens_of(IAM)).renew()
    signed = base64.urlsafe_b64decode(await tokens.token() + "==").decode()
    query = dict(parse_qsl(urlsplit(signed).query))
    key, _, *scope = query["X-Amz-Credential"].split("/")
    assert (key, scope) == ("MADEUPKEY", ["eu-west-1", "kafka-cluster", "aws4_request"])
    assert (query["Action"], len(query["X-Amz-Signature"])) == ("kafka-cluster:Connect", 64)

    made_up_aws_credentials[0] = None
    with pytest.raises(BrokerError, match="AWS credentials: none were found"):
        await tokens.renew()


def test_msk_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(SettingsError, match=r"needs the extra msk"):
        tokens_of(IAM)
