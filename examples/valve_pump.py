"""The pump and the valve: the critical leak; a reduced net from a table of wear; and a million lives of that."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import bisect

import spnbn as sp

full = sp.load("valve_pump")
figure, axes = plt.subplot_mosaic("TRP;TWP", figsize=(16, 8), layout="constrained")
STEADY = {"pump_rate": 0, "L_critical": "inf"}  # the pump never decays, and the valve never fails


def travel(leak):
    """The piston after one command to open, with a leak that does not grow."""
    return sp.simulate(full, until=15, times=151, runs=1, parameters=STEADY | {"w": 0, "L_0": leak})


full.measure("late", "where(ever(x >= x_s and t <= 15), -1, 1)")
critical = bisect(lambda leak: travel(leak)["late"]["mean"][15], 0, 1e-5, xtol=1e-10)
print(f"The largest leak that still lets the valve open in 15 s: {critical:.4e} m^2")
for share in (0, 0.5, 1, 1.5):
    travel(share * 3.2e-6)["x"]["mean"].plot(ax=axes["T"], label=f"L = {share} L*")
axes["T"].set(xlabel="time (s)", ylabel="piston position (m)")
axes["T"].legend()

# The leak that one stroke has added by each phase of it, for each state of the pump, kind of stroke, and leak at its
# start. The first stroke is a kind of its own, as the piston then rings in its seat. All kinds share one table, in
# which each lies 1e-5 further along the axis of leaks.
phases = np.unique(np.concatenate([np.linspace(0, 0.2, 21), np.linspace(0.2, 15, 149)]).round(6))
starts, gains = [], []
for state, beta in enumerate([0, 0.1, 0.2]):
    times = 15 * np.arange(40)[:, None] + phases
    leaks = sp.simulate(full, times=times.ravel(), runs=1, parameters=STEADY | {"beta": beta})["L"]["mean"]
    leaks = leaks[times.ravel()].to_numpy().reshape(times.shape)
    for kind, strokes in enumerate([leaks[:1], leaks[1::2], leaks[2::2]]):
        offset = 1e-5 * (3 * state + kind)
        starts += [offset - 1e-6, *(offset + strokes[:, 0]), offset + 6e-6]
        gains += list((strokes - strokes[:, :1])[[0, *range(len(strokes)), -1]])

reduced = sp.Net("reduced", time_unit="s")
for place in ("pump_3", "valve_sound", "pump_2", "pump_1", "pump_0", "valve_failed", "strokes"):
    reduced.place(place, place in ("pump_3", "valve_sound"))
for variable in ("at_start", "carried"):  # the leak when the stroke began; and that, less what other tables gave
    reduced.variable(variable)
reduced.parameter("dependency", 1)
reduced.parameter("kind", "where(strokes == 0, 0, 2 - strokes % 2)")
for name, state in (("gain", "pump_2 + 2 * pump_1"), ("next_gain", "pump_3 + 2 * (pump_2 + pump_1)")):
    row = f"at_start + 1e-5 * (3 * dependency * ({state}) + kind)"
    reduced.parameter(name, sp.interp2(row, "t - 15 * strokes", starts, phases, gains))
reduced.parameter("L", "carried + gain")
reduced.transition("command", outputs="strokes", delay=15, set={"at_start": "L", "carried": "L"})
for state in (3, 2, 1):
    reduced.transition(
        f"decay_{state}", f"pump_{state}", f"pump_{state - 1}", rate=6e-3, set={"carried": "L - next_gain"}
    )
reduced.transition("valve_fails", "valve_sound", "valve_failed", delay=0, guard="L >= 3.2e-6")
reduced.stop_when("pump_0 or valve_failed")
reduced.measure("reliability", "never(pump_0 or valve_failed)")

settings = {"until": 700, "times": 701, "seed": 1}
results = {
    "with the dependency": sp.simulate(reduced, runs=1_000_000, **settings),
    "without": sp.simulate(reduced, runs=1_000_000, parameters={"dependency": 0}, **settings),
}
sp.plot(results, ax=axes["R"])

# Under one seed the pump decays at the same times in both nets, so their lives can be compared one by one.
lives = {}
for net in (full, reduced):
    net.measure("life", "first(pump_0 or valve_failed)")
    lives[net.name] = sp.simulate(net, runs=30, keep=True, **settings).samples
gaps = (lives["reduced"]["life"] - lives["valve_pump"]["life"]).abs()[lives["valve_pump"]["valve_failed"] == 1]
print(f"The full and the reduced net differ by up to {gaps.max():.3f} s on {len(gaps)} failures of the valve")
table = pd.DataFrame({label: result["reliability"]["mean"] for label, result in results.items()})
print(table.loc[[100, 300, 450, 480, 510, 540, 560]])

for label, beta in (("the paper's path", "where(t < 152.83, 0, where(t < 439.92, 0.1, 0.2))"), ("no vibration", 0)):
    path = sp.replay(full, seed=1, parameters={"pump_rate": 0, "beta": beta})
    axes["W"].plot("time", "L", data=path.attrs["path"], label=f"{label}: fails at {path['time'].iloc[-1]:.2f} s")
axes["W"].set(xlabel="time (s)", ylabel="leak area (m$^2$)")
axes["W"].legend()
sp.plot(sp.replay(full, gaps.index[0], seed=1), names=["L", "x", *full.places[2:]], ax=axes["P"])
figure.savefig("valve_pump.png", dpi=100)
