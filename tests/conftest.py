import pytest
from hypothesis import HealthCheck, settings

from tests.brokers import running_broker

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rewrite", action="store_true", help="rewrite golden and generated files")


@pytest.fixture
def golden(request):
    """Checks that a committed file holds this text."""

    def check(path, text):
        if request.config.getoption("--rewrite"):
            path.write_text(text, encoding="utf-8")
        assert path.read_text(encoding="utf-8") == text, "run pytest --rewrite, and read the diff"

    return check


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address
