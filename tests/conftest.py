"""Fixtures for every suite. No broker starts until a test asks for one."""

import contextlib

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support import no_servers, run_order, shared_broker  # noqa: E402
from tests.support.cli import Daemon  # noqa: E402
from tests.support.cluster import Cluster  # noqa: E402
from tests.support.kafka import Kafka  # noqa: E402
from tests.support.s3 import Prefix, S3Server  # noqa: E402
from tests.support.workspace import Workspace  # noqa: E402

BROKER_ADDRESS = pytest.StashKey()
collect_ignore = ["compat"]  # it runs only when it is named, as by `make compat`


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.stash[BROKER_ADDRESS] = config.workerinput["shared_broker"]
    else:
        broker = shared_broker.SharedBroker()
        config.add_cleanup(broker.close)
        config.stash[BROKER_ADDRESS] = broker.address


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["shared_broker"] = node.config.stash[BROKER_ADDRESS]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        items[:] = run_order.slowest_first(items, config.workerinput["workercount"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with contextlib.nullcontext() if run_order.is_integration(item) else no_servers.servers_refused():
        return (yield)


def pytest_runtest_setup(item):
    if not run_order.is_integration(item):
        no_servers.refuse_server_fixtures(item)


@pytest.fixture(scope="session")
def bootstrap(pytestconfig):
    """The address of the broker that the whole run shares. Never stop or reconfigure it: use `start_cluster`."""
    return shared_broker.ask(pytestconfig.stash[BROKER_ADDRESS])


@pytest.fixture
def kafka(bootstrap):
    """A client of the shared broker. Topics under its prefix are deleted after the test."""
    client = Kafka(bootstrap)
    yield client
    client.delete_own_topics()


@pytest.fixture(scope="session")
def s3_endpoint():
    """The S3 server that one worker's tests share. Never stop it: start an `S3Server` of your own."""
    with S3Server() as server:
        yield server.endpoint


@pytest.fixture
def bucket(s3_endpoint):
    return Prefix(s3_endpoint)


@pytest.fixture
def start_cluster():
    """Start a private `Cluster`, which ends with the test."""
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Cluster(*arguments, **options))


@pytest.fixture
def start_daemon():
    """Start a `Daemon`, which ends with the test. A failed test shows its log."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, **options):
            daemon = stack.enter_context(Daemon(*arguments, **options))
            stack.callback(lambda: print(f"--- {daemon.config} ---\n{daemon.stderr}"))
            return daemon

        yield start


@pytest.fixture
def workspace(tmp_path, kafka):
    return Workspace(tmp_path / "main", kafka)


@pytest.fixture
def control(tmp_path, kafka):
    """A second workspace, for the run without faults that a run with faults must equal."""
    return Workspace(tmp_path / "control", kafka)
