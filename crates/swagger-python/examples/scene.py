"""Unmixes a made-up scene on Dask, with one spectrum for each of three materials."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

import swagger_sparse as sw

rng = np.random.default_rng(0)
material = np.repeat([0, 1, 2], 10)
library = 1 + np.sin(np.linspace(0, 3, 50)[:, None] * (material + 1)) + 0.05 * rng.normal(size=(50, 30))
i, j = np.mgrid[:100, :100] / 99
cube = da.from_array(np.dstack([i * j, 1 - i, i * (1 - j)]) @ library[:, [4, 17, 22]].T, chunks=(25, 25, -1))

x = sw.solve(library, cube, sw.Structure.labels(material), sum_to_one=True).x  # lazy
plt.figure(figsize=(4, 4))
plt.imshow(x.reshape(100, 100, 3, 10).sum(axis=3).clip(0, 1).compute())
plt.savefig("python-scene.png")
