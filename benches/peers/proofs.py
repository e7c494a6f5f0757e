"""Times proofs of optimality beside L0BnB and Gurobi, and finds the sizes that close.

Columns and data have unit length. Each time is the median of three problems.
"""

import argparse
import contextlib
import io
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import swagger_sparse as sw
from compare import Array, half_square

SEEDS = range(3)
LIMIT = 10.0


@dataclass
class Case:
    """Groups of `size` with one nonzero each, or best subsets if that is 1."""

    rows: int
    columns: int
    size: int
    l2: float
    seed: int

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.seed)
        count = self.columns // self.size if self.size > 1 else 10
        a = rng.normal(size=(self.columns, self.rows))
        self.a: Array = a.T / np.linalg.norm(a, axis=1)
        self.used = np.arange(count) * (self.columns // count)
        clean = self.a[:, self.used] @ rng.uniform(
            0.5 if self.size > 1 else 1, 1.5, count
        )
        y = rng.normal(clean, clean.std() / (10 if self.size > 1 else 5**0.5))
        self.y: Array = y / np.linalg.norm(y)
        self.l0 = 0.0 if self.size > 1 else 0.006

    def objective(self, x: Array) -> float:
        ridge = self.l2 * half_square(x)
        return (
            half_square(self.a @ x - self.y)
            + ridge
            + self.l0 * int((abs(x) > 1e-7).sum())
        )


def ours(case: Case) -> tuple[Array, float]:
    """The best point, and its relative gap."""
    groups = sw.Structure.groups(case.columns, case.size) if case.size > 1 else None
    found = sw.solve(
        case.a, case.y, groups, l0=case.l0, l2=case.l2, solver="exact", time_limit=LIMIT
    )
    return found.x, 1 - found.lower_bound / found.objective


def l0bnb(case: Case) -> tuple[Array, float]:
    """It is started from the true support, and told a bound on x."""
    vars(np)["Inf"] = np.inf
    from l0bnb import BNBTree

    start, chosen = np.zeros(case.columns), case.a[:, case.used]
    gram = chosen.T @ chosen + case.l2 * np.eye(len(case.used))
    start[case.used] = np.linalg.solve(gram, chosen.T @ case.y)
    tree = BNBTree(case.a, case.y)
    largest = 1.5 * abs(start).max()
    found = tree.solve(
        case.l0, case.l2 / 2, largest, gap_tol=1e-6, warm_start=start, time_limit=LIMIT
    )
    return found.beta, found.gap


def gurobi(case: Case, form: str) -> tuple[Array, float]:
    """Groups as special ordered sets, with the ridge plain or as squared l1 norms."""
    import gurobipy as gp

    with contextlib.redirect_stdout(io.StringIO()):
        model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    model.Params.TimeLimit, model.Params.MIPGap = LIMIT, 1e-6
    a = case.a
    same: Any = np.eye(case.columns)
    if form == "tight":
        same = np.kron(
            np.eye(case.columns // case.size), np.ones((case.size, case.size))
        )
        a, same = np.c_[a, -a], np.tile(same, (2, 2))
    x = model.addMVar(a.shape[1], lb=0 if form == "tight" else -np.inf)
    curvature = (a.T @ a + case.l2 * same) / 2
    model.setObjective(x @ curvature @ x - (case.y @ a) @ x + half_square(case.y))
    group = np.arange(a.shape[1]) % case.columns // case.size
    for label in np.unique(group):
        model.addSOS(gp.GRB.SOS_TYPE1, x[group == label].tolist())
    model.optimize()
    parts = np.reshape(x.X, (-1, case.columns))
    return parts[0] - parts[1:].sum(0), model.MIPGap


def timed(solve: Callable[[Case], tuple[Array, float]], *shape: Any) -> str:
    results = []
    for seed in SEEDS:
        case = Case(*shape, seed=seed)  # type: ignore[misc]
        time.sleep(0.2)  # The threads of BLAS spin for a while.
        started = time.perf_counter()
        x, gap = solve(case)
        results.append((time.perf_counter() - started, gap, case.objective(x)))
    seconds, gap, objective = np.median(results, axis=0)
    outcome = (
        f"{seconds:.3f} s"
        if gap < 1e-4
        else f"a gap of {gap:.2%} after {seconds:.1f} s"
    )
    return f"{outcome} (objective {objective:.6f})"


def peers() -> Iterator[str]:
    l0bnb(Case(100, 200, 1, 0.1, 0))  # It compiles itself first.
    for shape in ((300, 1000, 1, 0.1), (1000, 10_000, 1, 0.1)):
        yield f"{shape}: {timed(ours, *shape)}; L0BnB {timed(l0bnb, *shape)}"
    for shape in ((50, 100, 10, 0.1), (100, 190, 10, 0.1), (40, 60, 6, 0.0)):
        line = f"{shape}: {timed(ours, *shape)}; Gurobi {timed(lambda case: gurobi(case, 'plain'), *shape)}"
        if shape[1] <= 100:
            line += f", tight {timed(lambda case: gurobi(case, 'tight'), *shape)}"
        yield line


def sizes() -> Iterator[str]:
    for shape in (
        (100, 190, 10),
        (400, 1000, 10),
        (800, 2000, 10),
        (300, 1000, 1),
        (1000, 10_000, 1),
    ):
        yield f"{shape}: " + "; ".join(
            f"l2 {l2}: {timed(ours, *shape, l2)}" for l2 in (0.1, 0.01, 0.0)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["peers", "sizes"])
    warnings.simplefilter("ignore")
    for line in {"peers": peers, "sizes": sizes}[parser.parse_args().table]():
        print(line, flush=True)


if __name__ == "__main__":
    main()
