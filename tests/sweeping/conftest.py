import pytest

from tests.sweeping.toys import texts, trade_off


@pytest.fixture
def grid():
    """A config whose search tries every setting, and so ignores its seed."""
    return {
        "system": {"function": trade_off, "needs_documents": False, "blank_lines": False},
        "params": {"style": ["plain", "odd", "even"]},
        "guards": {"defaults": False},
        "tune": {"source": texts("tune"), "references": texts("tune")},
        "test": {"source": texts("test"), "references": texts("test")},
    }
