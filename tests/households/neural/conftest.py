import pytest

import epiecon
from epiecon.hjb.checkpoint import snapshot
from epiecon.hjb.solution import parts


@pytest.fixture(scope="session")
def households():
    return epiecon.load("households")


@pytest.fixture(scope="session")
def outbreak():
    return epiecon.load("households-outbreak")


@pytest.fixture
def tampered(request):
    """A shipped solution with its subject and value function, all put right after the test."""
    saved = []

    def open_up(name):
        solution = request.getfixturevalue(name)
        subject, value = parts(solution)
        saved.append((value, snapshot(value)))
        return subject, value

    yield open_up
    for value, weights in saved:
        value.load_state_dict(weights)
