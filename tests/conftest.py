import gc
import inspect
import logging
import os
import shutil
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from harness.apache import Cluster
from harness.shop import ROOT, Shop
from stream_pricer.kafka.cluster.dev_broker import dev_broker
from stream_pricer.settings.template import EXAMPLE

logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
for variable in [name for name in os.environ if name.startswith("STREAM_PRICER_")]:
    del os.environ[variable]
# Some images turn the bytecode cache off, and then every process compiles the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_addoption(parser):
    parser.addoption("--kafka", action="store_true", help="use Apache Kafka, resolved with Maven")


@pytest.hookimpl(tryfirst=True)  # xdist reads the groups in the same hook
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--kafka"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("apache")])
        items[:] = [item for item in items if not item.get_closest_marker("apache")]
    for item in items:
        if shared := shared_fixtures(item):
            item.add_marker(pytest.mark.xdist_group(shared[0]))
    items.sort(key=likely_length, reverse=True)


def pytest_collection_finish():
    """As in a worker: at its usual pace, the collector takes a tenth of a simulation's time."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def shared_fixtures(item):
    """Those of a module or a package. Their tests go to one worker, which sets them up once."""
    fixtures = (found[-1] for found in item._fixtureinfo.name2fixturedefs.values())
    return [
        f"{fixture.func.__module__}.{fixture.argname}"
        for fixture in fixtures
        if fixture.scope in ("module", "package")
    ]


def likely_length(item):
    """The longest tests start first, so that the run does not end with one worker busy."""
    return (
        bool(item.get_closest_marker("xdist_group")),
        bool(item.get_closest_marker("long")),
        item.path.parent.name == "faults" and bool(item.get_closest_marker("apache")),
        inspect.iscoroutinefunction(item.function),
    )


@pytest.fixture(scope="session")
def apache(tmp_path_factory):
    # Tests share it, so one that freezes it must not leave it out of service for the next.
    never_fenced = {"broker.session.timeout.ms": 120_000}
    with Cluster(tmp_path_factory.mktemp("kafka"), properties=never_fenced) as cluster:
        yield cluster


@pytest.fixture
def broker(request):
    """The address of Apache Kafka under --kafka, and otherwise of a fresh embedded broker.

    A test that asks for "serve" gets none, and its shop then runs that.
    """
    if getattr(request, "param", None) == "serve":
        yield ""
    elif request.config.getoption("--kafka"):
        yield request.getfixturevalue("apache").address
    else:
        with dev_broker() as (address, _):
            yield address


@pytest.fixture
def shop(broker, tmp_path, request):
    """A deployment with the settings that `init` writes. Nothing is running yet."""
    # The embedded broker sits out two sessions at every restart. Apache Kafka does not, and it
    # drops a worker that a busy machine starves for one.
    session = 8 if request.config.getoption("--kafka") else 4
    document = EXAMPLE | {"seed": 7, "kafka": {"session_timeout": session}}
    with Shop(broker, tmp_path, document, forking=True) as shop:
        yield shop


@pytest.fixture(scope="session")
def tool():
    """Finds a program. Without it a test is skipped, except in CI, where it fails."""

    def find(*names):
        found = next(filter(None, map(shutil.which, names)), None)
        assert found or not os.environ.get("CI"), f"CI needs {names[0]}"
        return found or pytest.skip(f"{names[0]} is not installed")

    return find


@pytest.fixture
def real_data():
    folder = ROOT.parent / "shared" / "data"
    return (
        folder
        if folder.exists()
        else pytest.skip("the public choice data is not beside the checkout")
    )


@pytest.fixture
def made_up_aws_credentials(monkeypatch):
    """Amazon's signer is handed the first of these, so that it looks for none anywhere."""
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    from botocore.credentials import Credentials

    found = [Credentials("MADEUPKEY", "made-up-Hunter5")]
    monkeypatch.setattr(MSKAuthTokenProvider, "__load_default_credentials__", lambda: found[0])
    return found
