"""From crack measurements on ten shafts to a reliability, with the uncertainty of so small a sample."""

import matplotlib.pyplot as plt
import pandas as pd

import spnbn as sp

cracks = pd.DataFrame(
    [
        [13, 11, 13, 24, 8, 22, 16, 18, 12, 14],
        [34, 46, 32, 71, 38, 60, 33, 48, 31, 35],
        [45, 69, 40, 108, 54, 90, 42, 67, 40, 45],
        [55, 88, 45, 139, 65, 120, 50, 84, 48, 50],
        [63, 103, 52, 165, 75, 143, 55, 100, 53, 60],
        [71, 118, 54, 195, 85, 165, 60, 112, 58, 63],
        [77, 130, 60, 216, 92, 187, 61, 124, 60, 68],
        [84, 144, 65, 243, 100, 210, 64, 135, 65, 70],
        [89, 153, 67, 264, 106, 225, 70, 145, 70, 75],
        [93, 165, 70, 285, 111, 245, 72, 158, 75, 80],
    ],
    index=pd.Index(range(10, 101, 10), name="day"),
    columns=range(1, 11),
)  # mm, from Pourhassan, Raissi and Hafezalkotob

paths = sp.fit_degradation(cracks, limit=100, path="power", since="onset")
life = paths.fit_life("weibull")
print(paths, life, life.reliability(90), sep="\n\n")

net = sp.Net("shaft", time_unit="day")
net.life("crack", life, uncertain=True)
net.component("shaft", delays="crack")
net.system("shaft", measures=["reliability"])

figure, axes = plt.subplots(1, 3, figsize=(15, 4), layout="constrained")
for thing, ax in zip((paths, life, sp.propagate(net, until=300, runs=2000, seed=1)), axes, strict=True):
    sp.plot(thing, ax=ax)
figure.savefig("shaft.png", dpi=110)
