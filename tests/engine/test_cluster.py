"""On a real Dask cluster of two processes, on loopback, every number is as on threads."""

import os
import signal
import threading

import pandas as pd
import pytest

import spnbn as sp
from spnbn.cli.main import main
from spnbn.engine.summary import Summary

from support import CALLS, one_step, table_of

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.filterwarnings("ignore:the noise of:spnbn.SpnbnWarning")]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        yield own


@pytest.mark.parametrize("call", CALLS)
def test_each_call_gives_the_same_numbers(call, client):
    there, here = CALLS[call](seed=1, client=client), CALLS[call](seed=1)
    pd.testing.assert_frame_equal(table_of(there), table_of(here), check_exact=True)


def test_deep_formulas_python_functions_evidence_and_flows_travel(client):
    net = sp.load("weld_plant")
    net.variable("x", flow=sp.function(lambda leak: 1 + leak)(sp.tokens("leak")))
    net.measure("long", " + ".join(f"{index} * leak" for index in range(400)))
    there, here = (sp.simulate(net, runs=500, seed=1, evidence={"T": (600, 610)}, client=own) for own in (client, None))
    assert there.table().equals(here.table())


def test_a_worker_is_killed_in_mid_run(client, monkeypatch):
    here, add = sp.simulate(sp.load("weld"), runs=3e6, seed=1), Summary.add
    before = set(client.run(os.getpid).values())
    victims = [min(before)]

    def killing(self, totals):
        if self.totals.runs > 200_000 and victims:
            os.kill(victims.pop(), signal.SIGKILL)
        add(self, totals)

    monkeypatch.setattr(Summary, "add", killing)
    assert sp.simulate(sp.load("weld"), runs=3e6, seed=1, client=client).table().equals(here.table())
    client.wait_for_workers(2)
    assert min(before) not in client.run(os.getpid).values()


def test_the_command_takes_an_address(client, capsys):
    for more in ([], ["--scheduler", client.scheduler.address]):
        main(["run", "weld", "--runs", "5000", "--seed", "1", *more])
    here, there = capsys.readouterr().out.split("weld: ")[1:]
    assert here == there


def test_mistakes(client):
    with pytest.raises(sp.SimulationError, match='transition "fail": the rate turns negative at t = 0.01 in run 0'):
        sp.simulate(one_step(rate="0.01 - t"), 1, client=client)
    for keywords, message in (({"client": 3}, "expected a dask"), ({"client": client, "workers": 2}, "has its own")):
        with pytest.raises(sp.ModelError, match=message):
            sp.simulate(one_step(rate=1), 1, **keywords)
    lock = threading.Lock()
    net = one_step(rate=1)
    net.measure("locked", sp.function(lambda k: k + lock.locked())(net.factor("k", "uniform(0, 1)")))
    with pytest.raises(sp.ModelError, match="cannot be pickled"):
        sp.simulate(net, 1, client=client)
