"""Finds spikes that are at least ten samples apart, under a pulse that is wider than that."""

import numpy as np

import swagger_sparse as sw

rng = np.random.default_rng(0)
pulse = np.exp(-(np.arange(-20, 21) ** 2) / 50)
spikes = np.zeros(400)
spikes[np.cumsum(rng.integers(10, 25, 20))] = rng.uniform(0.5, 1.5, 20)
y = np.convolve(spikes, pulse, "same") + 0.03 * rng.normal(size=400)

ax = sw.solve(sw.Convolution(pulse, 400), y, sw.Structure.band(400, 9), nonneg=True, l0="auto").plot()
ax.plot(y, color="grey", linewidth=1)
ax.figure.savefig("python-spikes.png")
