import pytest

from coopsense.node.sources.radios import keeper, reception


@pytest.fixture
def hasty(monkeypatch):
    """Shorter waits. test_timing.py checks the real ones in simulated time."""
    monkeypatch.setattr(reception, "SILENCE_S", 0.6)
    monkeypatch.setattr(keeper, "LONGEST_RETRY_S", keeper.FIRST_RETRY_S)
