"""The weld with uncertain temperature or stress, one at a time, as in Li, Zio, Lin and Despujols (2012)."""

import matplotlib.pyplot as plt
import pandas as pd

import spnbn as sp

net = sp.load("weld_uncertain")
cases = {"both fixed": {"T": 598.15, "stress": 460}, "T uncertain": {"stress": 460}, "stress uncertain": {"T": 598.15}}
results = {case: sp.simulate(net, seed=1, parameters=pinned) for case, pinned in cases.items()}

rows = {"initial, t = 4": ("initial", 4), "initial, t = 80": ("initial", 80), "rupture, t = 80": ("rupture", 80)}
table = pd.DataFrame(
    {case: {row: r[name]["mean"][t] for row, (name, t) in rows.items()} for case, r in results.items()}
)
print(table.to_string(float_format="{:.5g}".format))

# The spread over T is far wider than the Monte Carlo interval. P(initial) falls as T rises, so its ends are T's ends.
ends = [sp.simulate(net, until=4, seed=1, parameters={"stress": 460, "T": 598.15 + z}) for z in (1.96, -1.96)]
print("Central 95% of P(initial at t = 4 | T):", *(f"{end['initial']['mean'][4]:.4f}" for end in ends))

figure, axes = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
for ax, state in zip(axes.flat, net.places, strict=True):
    sp.plot({case: results[case] for case in list(cases)[1:]}, names=state, log=False, ax=ax)
figure.savefig("weld_uncertain.png", dpi=130)
