import pytest

from riskgap.solvers.stages import _second_stage
from riskgap.solvers.stages._fallback import HighsStage


@pytest.fixture
def highs_calls(monkeypatch):
    """Let no program count as tiny, and list the outcomes that go to HiGHS."""
    monkeypatch.setattr(_second_stage, "_TINY_ROWS", 0)
    calls = []
    solve = HighsStage.solve
    monkeypatch.setattr(HighsStage, "solve", lambda *args: calls.append(1) or solve(*args))
    return calls
