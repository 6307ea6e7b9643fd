import numpy as np
import pytest

from adaptsim import jit


@pytest.fixture
def interpreted(monkeypatch):
    """Runs the loops as the plain Python that they are, so that a test can cross many options without compiling."""
    monkeypatch.setattr(jit, "_specialized", lambda build, constants, layout: (build(*constants), None))
    with np.errstate(divide="ignore", over="ignore"):
        yield
