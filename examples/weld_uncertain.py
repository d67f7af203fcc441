"""The weld with uncertain temperature or stress, one at a time, as in Li, Zio, Lin and Despujols (2012)."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spnbn as sp

net = sp.load("weld_uncertain")
figure = plt.figure(figsize=(18, 10), layout="constrained")
top, *rows = figure.subfigures(3, height_ratios=[1.3, 1, 1])

# The Weibull scale over the whole range of both factors.
net.measure("scale", "tau")
grid = {"T": np.linspace(573.15, 623.15, 5), "stress": np.linspace(385, 535, 7)}
surface = sp.sweep(net, grid, until=0, method="solve")
sp.plot(surface, kind="heatmap", names="scale", log=True, ax=top.add_subplot(1, 3, 1))

# Each state's band, when one factor varies and the other is held at its median. Solved samples have no noise.
net, times = sp.load("weld_uncertain"), np.arange(0, 80.5, 0.5)
bands = {factor: sp.propagate(net, vary=factor, times=times, method="solve", seed=1) for factor in ("T", "stress")}
for row, (factor, study) in zip(rows, bands.items(), strict=True):
    row.suptitle(f"Uncertain {factor}: the central 95%, 90% and 50%, the median and the mean")
    for ax, state in zip(row.subplots(1, 6), net.places, strict=True):
        sp.plot(study, names=state, ax=ax)
        ax.set_xlim(0, 15)  # the bands close later on
        ax.get_legend().remove()
    points = [("initial", 4), ("initial", 80), ("rupture", 80)]
    table = pd.DataFrame({f"{state}, t = {t}": study[state].loc[t] for state, t in points}).T
    print(f"Only {factor} uncertain", table.to_string(float_format="{:.6g}".format), sep="\n")
sp.plot(bands["T"], kind="histogram", names="initial", time=4, ax=top.add_subplot(1, 3, 2))

# The paper judges convergence by the variance among 20 sub-samples of 50,000 lives.
lives = sp.simulate(net, runs=1_000_000, seed=1, keep=True).samples[net.places]
parts = lives.groupby(lives.index // 50_000).mean()
spread = pd.DataFrame({"mean": parts.mean(), "variance": parts.var(), "binomial": lives.var() / 50_000})
print("20 sub-samples at 80 years", spread.to_string(float_format="{:.4g}".format), sep="\n")
ax = spread[["variance", "binomial"]].plot.barh(ax=top.add_subplot(1, 3, 3), logx=True, color=["#0072B2", "#E69F00"])
ax.set_xlabel("variance among 20 sub-samples, at t = 80 yr")
figure.savefig("weld_uncertain.png", dpi=100)
