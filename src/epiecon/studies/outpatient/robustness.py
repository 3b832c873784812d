"""The paper's Table A3: the truncated Poisson estimator when the counts are mixtures."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from epiecon.estimators.conditional import Panel
from epiecon.estimators.newton import maximise
from epiecon.runs.checks import Check
from epiecon.studies.empirical import z_check
from epiecon.studies.outpatient.simulation import truncated_poisson

Draw = Callable[[np.random.Generator, int], np.ndarray]

SIZES = (1000, 10000)
# Only the treated half of the units has a regressor that varies, so only its laws appear.
# A squared normal is the gamma law with both parameters 1/2.
MIXING: dict[str, Draw] = {
    "a": lambda random, n: random.standard_normal((n, 2)) ** 2,
    "b/1": lambda random, n: random.lognormal(-0.5, 1, (n, 2)),
    "b/2": lambda random, n: random.lognormal(-0.125, 0.5, (n, 2)),
    "c": lambda random, n: np.c_[random.exponential(size=n), random.standard_normal(n) ** 2],
}
EFFECTS: dict[str, Draw] = {
    "a": lambda random, n: random.standard_normal((n, 1)) ** 2,
    "b/1": lambda random, n: random.lognormal(-0.5, 1, (n, 1)),
    "b/2'": lambda random, n: random.lognormal(0.5, 1, (n, 1)),
}
_PRINTED_DRAWS = 1000
# Mean, standard deviation and mean robust error, at each size.
_PRINTED = (
    (1.0176, 0.2407, 0.2391, 1.0082, 0.0797, 0.0776),
    (1.0000, 0.2489, 0.2365, 1.0099, 0.0782, 0.0782),
    (0.9995, 0.1912, 0.1827, 0.9974, 0.0602, 0.0614),
    (1.0091, 0.2565, 0.2347, 1.0036, 0.0792, 0.0782),
    (1.0302, 0.2449, 0.2304, 1.0070, 0.0816, 0.0781),
    (1.0076, 0.1858, 0.1763, 0.9949, 0.0628, 0.0607),
    (1.0208, 0.2046, 0.1956, 1.0035, 0.0620, 0.0616),
    (1.0161, 0.2014, 0.1969, 1.0041, 0.0638, 0.0622),
    (1.0036, 0.1224, 0.1214, 0.9996, 0.0389, 0.0394),
    (1.0569, 0.2375, 0.2262, 1.0468, 0.0734, 0.0726),
    (1.0509, 0.2338, 0.2261, 1.0431, 0.0723, 0.0733),
    (1.0357, 0.1820, 0.1709, 1.0429, 0.0562, 0.0558),
)


def draw_counts(mixing: str, effect: str, size: int, random: np.random.Generator) -> np.ndarray:
    """Two periods of the units that are treated in the second, with a true coefficient of 1."""
    rates = MIXING[mixing](random, size // 2) * EFFECTS[effect](random, size // 2)
    return truncated_poisson(rates * np.exp([-2, -1]), random)


def fit_pairs(counts: np.ndarray) -> tuple[float, float]:
    """The coefficient and its robust error. Units with the same counts are fitted as one."""
    base = int(counts.max())
    keys = (counts[:, 0] - 1) * base + counts[:, 1] - 1
    keys, copies = np.unique(keys[keys > 0], return_counts=True)
    excess = np.column_stack(np.divmod(keys, base)).ravel().astype(float)
    treated = np.tile([[0.0], [1.0]], (len(keys), 1))
    starts = 2 * np.arange(len(keys) + 1)
    panel = Panel(False, starts, excess, treated, 0 * excess, copies.astype(float))
    start = np.log([excess[1::2] @ copies / (excess[::2] @ copies + 0.5)])
    solution, point = maximise(panel.evaluate, start, np.eye(1), ["treated"])
    return solution[0], np.sqrt(copies @ point.detail[0][:, 0] ** 2) / point.information[0, 0]


def table_a3(draws: int, random: np.random.Generator) -> pd.DataFrame:
    """Each z is our figure less the printed one, over the Monte Carlo error of both."""
    rows, noise = [], np.sqrt(1 / draws + 1 / _PRINTED_DRAWS)
    cases = product(MIXING, EFFECTS, SIZES)
    for case, printed in zip(cases, np.reshape(_PRINTED, (-1, 3)), strict=True):
        estimates, errors = np.transpose(
            [fit_pairs(draw_counts(*case, random)) for _ in range(draws)]
        )
        mean, sd = estimates.mean(), estimates.std(ddof=1)
        figures = {
            "mean": (mean, sd),
            # Few draws understate the fourth moment, so normal theory sets a floor.
            "sd": (sd, max(((estimates - mean) ** 2).std() / (2 * sd), printed[1] / np.sqrt(2))),
            "robust_se": (errors.mean(), errors.std()),
        }
        row = dict(zip(("mixing", "effect", "n"), case, strict=True))
        for (name, (ours, spread)), theirs in zip(figures.items(), printed, strict=True):
            row |= {
                name: ours,
                f"{name}_printed": theirs,
                f"{name}_z": (ours - theirs) / spread / noise,
            }
        rows.append(row)
    return pd.DataFrame(rows)


def table_a3_check(table: pd.DataFrame) -> Check:
    meaning = "The largest distance from the printed table, in Monte Carlo errors"
    return z_check("Table A3", table.filter(like="_z"), meaning)
