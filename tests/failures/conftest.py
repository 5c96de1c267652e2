import pytest

from qwdr.sweeps import sweeping
from tests.sweeps.helpers import InlineWorkers


@pytest.fixture
def inline(monkeypatch):
    monkeypatch.setattr(sweeping, "LocalWorkers", InlineWorkers)
