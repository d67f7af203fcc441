"""Set-up for all tests: no display, seeded Hypothesis, and a kernel that is compiled once."""

import os
import sys

import hypothesis
import pytest

os.environ["MPLBACKEND"] = "Agg"
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=200)
hypothesis.settings.load_profile("quick")


def pytest_configure(config):
    from spnbn.engine.cache import kernel

    kernel()  # before any parallel workers start


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
