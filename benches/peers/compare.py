"""Times the release build of `swagger` beside other libraries, on equal problems.

Our time is the whole process, with its files; a peer's is the call alone. Each is the
best of three. Both answers are scored here, by one objective.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
RUNS = 3


@dataclass
class Race:
    """One problem, as our arguments and as a peer's call."""

    title: str
    arguments: list[str | float | Array]
    peer: Callable[[], Array]
    objective: Callable[[Array], float]


def half_square(residual: Array) -> float:
    return 0.5 * float(np.vdot(residual, residual))


def staircase(rng: np.random.Generator, samples: int) -> Array:
    """Levels that change every 200 samples, in noise of unit variance."""
    levels = rng.normal(scale=2.0, size=samples // 200)
    signal: Array = np.repeat(levels, 200) + rng.normal(size=samples)
    return signal


def lasso(rng: np.random.Generator, _: Path) -> Race:
    from skglm import Lasso

    rows, columns, correlation = 2000, 10_000, 0.6
    transposed = rng.normal(size=(columns, rows))
    for previous, column in pairwise(transposed):
        column *= np.sqrt(1 - correlation**2)
        column += correlation * previous
    a = transposed.T
    truth = np.zeros(columns)
    truth[rng.permutation(columns)[:200]] = rng.normal(size=200)
    signal = a @ truth
    y = rng.normal(signal, signal.std() / 5)
    l1 = 0.01 * float(np.abs(y @ a).max())
    estimator = Lasso(alpha=l1 / rows, fit_intercept=False, tol=1e-6)
    return Race(
        "LASSO, 2000 x 10000, against skglm",
        ["solve", "--matrix", a, "--data", y, "--l1", l1],
        lambda: estimator.fit(a, y).coef_,
        lambda x: half_square(a @ x - y) + l1 * float(np.abs(x).sum()),
    )


def steps(rng: np.random.Generator, _: Path) -> Race:
    from ruptures import KernelCPD

    y = staircase(rng, 10**6)
    cost = float(np.log(y.size))

    def peer() -> Array:
        # Its penalty is set against the whole sum of squares, not half of it.
        ends = KernelCPD(kernel="linear", min_size=20).fit(y).predict(pen=2 * cost)
        parts = np.split(y, ends[:-1])
        return np.concatenate([np.full(part.size, part.mean()) for part in parts])

    return Race(
        "steps, 1e6 samples, against ruptures",
        ["denoise", y, "--min-length", 20, "--jump-cost", cost],
        peer,
        lambda x: half_square(x - y) + cost * int(np.count_nonzero(np.diff(x))),
    )


def signal_tv(rng: np.random.Generator, folder: Path) -> Race:
    from condat_tv import tv_denoise

    y = staircase(rng, 10**7)
    weight = 5.0
    np.save(folder / "signal.npy", y)

    def peer() -> Array:
        # Reading and writing are much of so short a job, so the peer does them too.
        x: Array = tv_denoise(np.load(folder / "signal.npy"), weight)
        np.save(folder / "peer.npy", x)
        return x

    return Race(
        "TV, 1e7 samples, file to file, against Condat's code",
        ["denoise", y, "--tv", weight],
        peer,
        lambda x: half_square(x - y) + weight * float(np.abs(np.diff(x)).sum()),
    )


def image_tv(rng: np.random.Generator, _: Path) -> Race:
    from skimage.data import camera
    from skimage.restoration import denoise_tv_chambolle

    y = rng.normal(camera() / 255, 0.1)
    weight = 0.1

    def objective(x: Array) -> float:
        across = np.diff(x, axis=1, append=x[:, -1:])
        down = np.diff(x, axis=0, append=x[-1:])
        return half_square(x - y) + weight * float(np.hypot(across, down).sum())

    return Race(
        "isotropic TV, 512 x 512, against scikit-image",
        ["restore", y, "--tv", weight, "--isotropic"],
        lambda: denoise_tv_chambolle(y, weight, eps=1e-6, max_num_iter=10_000),
        objective,
    )


RACES = {"lasso": lasso, "steps": steps, "signal-tv": signal_tv, "image-tv": image_tv}


def best_time(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(RUNS):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def run(race: Race, program: Path, folder: Path) -> str:
    output = folder / "x.npy"
    command = [str(program)]
    for position, argument in enumerate(race.arguments):
        if isinstance(argument, np.ndarray):
            command.append(str(folder / f"{position}.npy"))
            np.save(command[-1], argument)
        else:
            command.append(str(argument))
    command += ["--quiet", "--output", str(output)]
    ours = best_time(lambda: subprocess.run(command, check=True))
    answers: list[Array] = []
    theirs = best_time(lambda: answers.append(race.peer()))
    excess = race.objective(np.load(output)) / race.objective(answers[-1]) - 1
    return (
        f"{race.title}: {ours:.3f} s against {theirs:.3f} s, {theirs / ours:.1f} times"
        f" as fast; our objective differs by {excess:+.1e} of theirs"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(RACES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--program", type=Path, default=Path("target/release/swagger"))
    options = parser.parse_args()
    if not options.program.is_file():
        parser.error(f"{options.program} is missing; run cargo build --release")
    for name in [options.only] if options.only else RACES:
        with tempfile.TemporaryDirectory() as folder:
            race = RACES[name](np.random.default_rng(options.seed), Path(folder))
            print(run(race, options.program.resolve(), Path(folder)), flush=True)


if __name__ == "__main__":
    main()
