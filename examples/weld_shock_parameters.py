"""How the shock parameters matter: the chance that the next shock is fatal, and reliability over eps and delta."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spnbn as sp

net = sp.load("weld_shocks")
grid = [{"eps": eps, "delta": delta} for eps in (0.2, 0.3, 0.4) for delta in (1e-4, 1.5e-4, 2e-4)]
rows = [{**point, **sp.simulate(net, seed=1, parameters=point)["reliability"].loc[80]} for point in grid]
table = pd.DataFrame(rows).assign(variance=lambda frame: frame["stderr"] ** 2)
print("Reliability at 80 years", table.pivot(index="eps", columns="delta", values="mean").to_string(), sep="\n")

figure, (chance, mean, variance) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
count = np.arange(10)
for number, state in enumerate(["leak", "circumferential", "radial", "micro"], start=1):
    chance.plot(count, -np.expm1(-1e-4 * count * (6 - number) * 2), marker="osd^"[number - 1], label=state)
chance.set(xlabel="cumulative shocks so far", ylabel="chance of a fatal shock, after a long calm")
chance.legend()
for ax, column, label in (
    (mean, "mean", "reliability at 80 years"),
    (variance, "variance", "variance of that estimate"),
):
    table.pivot(index="eps", columns="delta", values=column).plot(
        ax=ax, marker="o", ylabel=label, xticks=[0.2, 0.3, 0.4]
    )
    ax.legend(title="delta", loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig("weld_shock_parameters.png", dpi=130)
