"""Finds which minerals a powder holds, and which variant of each, from its made-up diffraction pattern."""

import matplotlib.pyplot as plt
import numpy as np

import swagger_sparse as sw

rng = np.random.default_rng(0)
angle = np.linspace(5, 65, 1500)
patterns = []
for _ in range(20):
    places, heights = rng.uniform(8, 62, 12), rng.exponential(size=12)
    # The five variants of a mineral differ a little in the size of their cell.
    for stretch in np.linspace(0.996, 1.004, 5):
        patterns.append(heights @ np.exp(-((angle - stretch * places[:, None]) ** 2) / 0.08))
library = np.transpose(patterns)
present = [7, 31, 58, 84]
y = library[:, present] @ [0.5, 0.3, 0.15, 0.05] + np.convolve(0.005 * rng.normal(size=1500), np.ones(6), "same")

fit = sw.solve(library, y, sw.Structure.groups(100, 5), nonneg=True, l0="auto")
figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(angle, y, color="0.7", label="powder")
for j in fit.support:
    ax.plot(angle, fit.x[j] * library[:, j], linewidth=1, label=f"mineral {j // 5}, variant {j % 5}: {fit.x[j]:.2f}")
ax.set(xlabel="angle 2θ (degrees)", ylabel="intensity")
figure.legend(loc="outside right upper")
figure.savefig("python-minerals.png")
