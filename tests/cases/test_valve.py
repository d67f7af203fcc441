"""The pump and the valve, against values from independent integrators. See docs/valve.md."""

import math

import pytest

import spnbn as sp

from support import SIGMAS, run_example

TIMES = [100, 300, 450, 480, 510, 540, 560]
WITH = [0.976885, 0.730621, 0.493624, 0.43581, 0.28695, 0.09755, 0]
WITHOUT = [0.976885, 0.730621, 0.493624, 0.450605, 0.409883, 0.371618, 0]


def assert_reliability(result, expected):
    for time, value in zip(TIMES, expected, strict=True):
        allowed = SIGMAS * math.sqrt(value * (1 - value) / result.runs)
        assert result["reliability"]["mean"][time] == pytest.approx(value, abs=allowed)


@pytest.mark.parametrize(
    ("beta", "time"), [(0, 556.312), (0.2, 465.652), ("where(t < 152.83, 0, where(t < 439.92, 0.1, 0.2))", 525.040)]
)
def test_the_time_of_failure(beta, time):
    table = sp.replay(sp.load("valve_pump"), seed=1, parameters={"pump_rate": 0, "beta": beta})
    assert table.iloc[-1][["transition", "time"]].tolist() == ["valve_fails", pytest.approx(time, abs=0.02)]


def test_the_trajectory():
    exact = {
        15: [1.52383e-7, 1.00195e-1, 6.60600e-3, 9.85896e-2],
        300: [1.77503e-6, -4.57508e-4, 9.79987e-2, 1.06670e-2],
        700: [3.83754e-6, 4.10356e-2, 4.42077e-2, 6.31423e-2],
    }
    result = sp.simulate(sp.load("valve_pump"), times=list(exact), runs=1, parameters={"pump_rate": 0, "L_critical": 1})
    for time, values in exact.items():
        assert [result[name]["mean"][time] for name in ("L", "x", "m_t", "m_b")] == pytest.approx(values, rel=1e-4)


def test_without_the_dependency_the_valve_always_fails_at_one_time():
    net = sp.load("valve_pump")
    net.measure("life", "first(pump_0 or valve_failed)")
    lives = sp.simulate(net, runs=8, seed=1, keep=True, parameters={"dependency": 0}).samples
    assert lives.query("valve_failed == 1 and pump_3 == 0")["life"].agg(["min", "max"]).tolist() == pytest.approx(
        [556.312] * 2, abs=0.02
    )


def test_the_example(tmp_path, monkeypatch):
    found = run_example("valve_pump.py", tmp_path, monkeypatch)
    assert found["critical"] == pytest.approx(3.2122e-6, rel=1e-4)
    assert_reliability(found["results"]["with the dependency"], WITH)
    assert_reliability(found["results"]["without"], WITHOUT)
    assert (len(found["gaps"]) > 5, found["gaps"].median() < 0.05, found["gaps"].max() < 0.5) == (True, True, True)
