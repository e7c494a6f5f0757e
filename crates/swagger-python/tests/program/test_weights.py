import numpy as np

import swagger_sparse as sw


def test_an_automatic_cost_and_a_shared_support_agree_with_the_program(swagger):
    rng = np.random.default_rng(0)
    a, x = rng.normal(size=(60, 120)), np.zeros((120, 3))
    x[[5, 40, 77]] = rng.uniform(1, 2, (3, 3))
    y = a @ x + 0.05 * rng.normal(size=(60, 3))
    np.save("a.npy", a)
    for data, flag in ((y[:, 0], ""), (y, "--joint")):
        np.save("y.npy", data)
        swagger(f"solve --matrix a.npy --data y.npy --structure groups:4 --l0 auto {flag} -o x.npy")
        found = sw.solve(a, data, sw.Structure.groups(120, 4), l0="auto", joint=bool(flag)).x
        assert np.allclose(np.load("x.npy"), found)
        assert np.flatnonzero(found.reshape(120, -1).any(axis=1)).tolist() == [5, 40, 77]
