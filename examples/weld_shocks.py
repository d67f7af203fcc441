"""Add fatal and cumulative shocks to the weld with one call, as in Lin, Li and Zio (2015), and count them."""

import matplotlib.pyplot as plt
import pandas as pd

import spnbn as sp

net = sp.load("weld")
states, without_shocks = net.places, sp.simulate(net, seed=1)
net.parameter("delta", 1e-4)
net.parameter("i", "5 * initial + 4 * micro + 3 * radial + 2 * circumferential + leak")
degradation = ["grow_circumferential", "grow_radial", "penetrate", "rupture_circumferential", "rupture_leak"]
net.shocks(
    "shock",
    rate=1 / 15,
    exposed=["micro", "circumferential", "radial", "leak"],
    fatal="1 - exp(-delta * count * (6 - i) * (2 - exp(-residence)))",
    fatal_to="rupture",
    accelerates=dict.fromkeys(degradation, "1.3^count"),
    restart_residence=True,
    reset_count=True,
)
net.measure("shocks", "fired(shock.cumulative)")
net.measure("fatal", "fired(shock.fatal)")

result = sp.simulate(net, seed=1, keep=True)
none_fatal = sp.simulate(net, seed=1, parameters={"delta": 0})
table = pd.DataFrame([result[name].loc[80] for name in (*states, "fatal")], index=[*states, "fatal"])
table["Lin 2015"] = [9.82e-3, 0.9661, 7.28e-3, 7.75e-3, 2.59e-3, 7.00e-3, 4.531e-3]
table["delta = 0"] = [none_fatal[name]["mean"][80] for name in table.index]
print("State probabilities at 80 years", table.to_string(float_format="{:.5g}".format), sep="\n")

counts = result.samples.astype(int).groupby("shocks")["fatal"].agg(lives="size", ended_by_a_shock="sum").loc[:12]
print("Lives by their count of cumulative shocks", counts.T.to_string(), sep="\n")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
sp.plot({"no shocks": without_shocks, "cumulative only": none_fatal, "fatal too": result}, names="reliability", ax=left)
counts["lives"].plot.bar(ax=middle, rot=0, xlabel="cumulative shocks", ylabel="lives in a million")
counts["ended_by_a_shock"].plot.bar(ax=right, rot=0, xlabel="cumulative shocks", ylabel="lives ended by a fatal shock")
figure.savefig("weld_shocks.png", dpi=130)
