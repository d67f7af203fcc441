"""Seeds, workers, replay, precision, progress and start-up."""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import spnbn as sp
from spnbn.engine import cache
from spnbn.formula import native

from support import assert_probability, last, one_step


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


@pytest.mark.parametrize("redraw", ["run", "firing"])
def test_any_count_of_workers_gives_the_same_numbers(redraw):
    net = sp.load("weld_plant")
    tables = [sp.simulate(net, runs=20_000, seed=7, workers=count, redraw=redraw).table() for count in (1, 2, 5)]
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])


def test_a_chosen_seed_is_recorded_and_global_state_is_untouched():
    before = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
    first, second = (sp.simulate(sp.load("weld_plant"), runs=2000) for _ in range(2))
    assert first.seed != second.seed
    assert sp.simulate(first.net, **first.settings).table().equals(first.table())
    assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
    assert random.getstate() == before[1]


def test_replications_do_not_repeat():
    net = one_step(rate=2)
    net.measure("life", "first(down)")
    lives = [sp.simulate(net, until=np.inf, runs=1000, seed=seed, keep=True).samples["life"] for seed in (0, 1)]
    assert len({*lives[0], *lives[1]}) == 2000
    assert stats.kstest(lives[0], stats.expon(scale=0.5).cdf).pvalue > 1e-5


def test_the_exponential_generator_in_bulk_and_tail():
    net = one_step(rate=1)
    result = sp.simulate(net, times=[0.01, 0.1, 0.5, 1, 2, 4, 7, 7.7, 8, 10], runs=4_000_000, seed=1)
    for moment in result["up"].index:
        assert_probability(result, "up", np.exp(-moment), moment)


def test_more_runs_extend_fewer():
    few, many = (sp.simulate(sp.load("weld_plant"), runs=runs, seed=1, keep=True).samples for runs in (300, 5000))
    assert few.equals(many.iloc[:300])


@pytest.mark.parametrize("redraw", ["run", "firing"])
def test_a_replay_is_the_replication(redraw):
    net = sp.load("weld_plant")
    result = sp.simulate(net, runs=3000, seed=5, keep=True, redraw=redraw)
    for run in (0, 1500, 2999):
        table, sample = sp.replay(net, run, seed=5, redraw=redraw), result.samples.loc[run]
        assert table.equals(sp.replay(result, run))
        assert table.iloc[-1][net.places].tolist() == sample[net.places].tolist()
        assert table.iloc[0][["mode", "T"]].tolist() == sample[["mode", "T"]].tolist()
        assert table["T"].nunique() == (1 if redraw == "run" else len(table))


def test_kept_factors_are_those_of_sample_factors():
    net = sp.load("weld_plant")
    drawn = net.sample_factors(500, seed=2, evidence={"water": "poor"})
    assert (
        sp.simulate(net, runs=500, seed=2, keep=True, evidence={"water": "poor"}).samples[drawn.columns].equals(drawn)
    )


def test_precision():
    result = sp.simulate(one_step(rate=0.01), until=1, precision={"down": 0.05}, seed=1)
    row = result["down"].iloc[-1]
    assert (row["high"] - row["low"]) / 2 <= 0.05 * row["mean"]
    assert result.runs < 1.5 * (1.96 / 0.05) ** 2 / 0.01
    assert sp.simulate(one_step(rate=0.01), until=1, precision={"down": 0.05}, seed=1, workers=1).runs == result.runs


def test_precision_that_is_not_met_says_so():
    with pytest.warns(sp.SpnbnWarning, match='after 5,000 runs "down" has a relative error'):
        assert sp.simulate(one_step(rate=1e-9), until=1, runs=5000, precision={"down": 0.05}).runs == 5000


def test_parameters_override_and_pin():
    net = one_step(delay="life * load")
    net.parameter("life", 1)
    net.factor("load", "uniform(1, 100)")
    assert last(sp.simulate(net, until=6, runs=10, parameters={"life": 2, "load": 3}), "down") == 1
    assert last(sp.simulate(net, until=5.9, runs=10, parameters={"life": "1 + 1", "load": 3}), "down") == 0


def test_new_values_and_copies_compile_nothing():
    def run(copies, scale):
        net = sp.Net()
        for index in range(copies):
            net.place(f"up{index}", 1)
            net.transition(f"fail{index}", f"up{index}", delay=f"weibull(1.7, {scale + index}) + up{index}")
        sp.simulate(net, until=1, runs=1)

    run(1, 5)
    compiled = len(native._engines)
    run(40, 7.5)
    assert len(native._engines) == compiled


def test_progress_goes_to_standard_error(capsys):
    sp.simulate(one_step(rate=1), until=1, runs=1000)
    assert capsys.readouterr() == ("", "")
    sp.simulate(one_step(rate=1), until=1, runs=1000, progress=True)
    printed = capsys.readouterr()
    assert "100%" in printed.err
    assert not printed.out


def test_imports_stay_light():
    loaded = "print([name for name in ('pgmpy', 'numba', 'matplotlib') if name in sys.modules])"
    done = python(f"import sys, spnbn as sp; {loaded}; sp.simulate(sp.load('weld_plant'), runs=10); {loaded}")
    assert (done.stdout, done.stderr) == ("[]\n[]\n", "")


def test_the_kernel_compiles_once_and_says_so(tmp_path, monkeypatch, capsys):
    code, compilations = cache._object_code(), []
    monkeypatch.setenv("SPNBN_CACHE", str(tmp_path / "new"))
    monkeypatch.setattr(cache, "_compile", lambda: compilations.append(1) or code)
    assert cache._object_code() == cache._object_code() == code
    assert len(compilations) == capsys.readouterr().err.count("compiling the engine, once") == 1
    cache.cache_file().write_bytes(cache.cache_file().read_bytes()[:-100])
    assert cache._object_code() == code
    assert len(compilations) == 2


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call", ["sp.load('weld_plant'), runs=10**12", "net, until=1e15, runs=2, max_firings=10**15"], ids=["many", "long"]
)
def test_ctrl_c_ends_the_run_and_its_threads(call):
    code = f"""
import signal, threading, spnbn as sp
signal.signal(signal.SIGINT, signal.default_int_handler)
net = sp.Net(); net.place("p"); net.transition("tick", rate=1)
sp.simulate(net, until=1)
print("ready", flush=True)
try:
    sp.simulate({call})
except KeyboardInterrupt:
    for thread in threading.enumerate()[1:]:
        thread.join()
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(0.7)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"
        finally:
            process.kill()
