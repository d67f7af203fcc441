"""How the shock parameters matter: the chance that the next shock is fatal, and reliability over eps and delta."""

import matplotlib.pyplot as plt
import numpy as np

import spnbn as sp

study = sp.sweep(sp.load("weld_shocks"), {"eps": [0.2, 0.3, 0.4], "delta": [1e-4, 1.5e-4, 2e-4]}, seed=1)
print(study)

figure, ((chance, lines), (variance, heatmap)) = plt.subplots(2, 2, figsize=(12, 8), layout="constrained")
count = np.arange(10)
for number, state in enumerate(["leak", "circumferential", "radial", "micro"], start=1):
    chance.plot(count, -np.expm1(-1e-4 * count * (6 - number) * 2), marker="osd^"[number - 1], label=state)
chance.set(xlabel="cumulative shocks so far", ylabel="chance of a fatal shock, after a long calm")
chance.legend()
sp.plot(study, ax=lines)
sp.plot(study, kind="heatmap", ax=heatmap)
squares = study["reliability"]["stderr"].unstack() ** 2
squares.plot(ax=variance, marker="o", ylabel="variance of the estimate of reliability", xticks=[0.2, 0.3, 0.4])
figure.savefig("weld_shock_parameters.png", dpi=130)
