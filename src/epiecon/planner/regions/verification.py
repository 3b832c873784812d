"""The checks of the regions' network. The saddle paths behind them never enter its training."""

from contextlib import suppress

import numpy as np
import pandas as pd

from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.planner import saddle_path as one_region
from epiecon.planner.model import Planner
from epiecon.planner.regions.config import Tolerance
from epiecon.planner.regions.domain import draw_states
from epiecon.planner.regions.long_run import rival_paths
from epiecon.planner.regions.lookahead import Lookahead
from epiecon.planner.regions.model import Economy
from epiecon.planner.regions.policy import answers
from epiecon.planner.regions.problem import RegionsProblem
from epiecon.planner.regions.run import ROUGH_TOLERANCE, SAME_VALUE
from epiecon.planner.regions.saddle_path import saddle_path
from epiecon.planner.regions.tables import answer_names, state_table
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError

REFERENCE_TOLERANCE = 1e-3
"""It gives h to about 1e-5."""
TRAIN_LONGER = "Train for longer, raise network.width, or narrow the domain."


class Reference:
    """Value, c and each h by Pontryagin's conditions; NaN at a state where no path was found."""

    def __init__(self, economy: Economy, x: Floats, equal: bool = False) -> None:
        """From `equal` regions the answers are those of the one-region solver."""
        self.economy, self.x, self.equal = economy, x, equal
        self.exact = np.full((len(x), 2 + economy.regions), np.nan)
        for row, state in zip(self.exact, x, strict=True):
            with suppress(ConvergenceError):
                if equal:
                    k, s, *_, log_w = state
                    path = one_region.saddle_path(economy.model, k, s, np.exp(log_w))
                    first = path.table().iloc[0]
                    row[:2], row[2:] = first[["value", "c"]], first.h
                else:
                    row[:] = saddle_path(economy, state, REFERENCE_TOLERANCE).first_answers()

    def checks(
        self, value: ValueFunction, tolerance: Tolerance, skip_missing: bool = False
    ) -> list[Check]:
        """`skip_missing` leaves out the states from which no saddle path was found."""
        found = errors(self.economy.model, answers(value, self.x), self.exact)
        solved, advice = np.isfinite(self.exact).all(1), TRAIN_LONGER
        if skip_missing and solved.any():
            found = found[solved]
        elif not solved.all():
            advice = "From some state no saddle path was found: narrow the domain."
        source = "the one-region solution" if self.equal else "saddle paths"
        return [
            Check(
                f"{name}_equal_regions" if self.equal else name,
                worst,
                getattr(tolerance, name),
                f"The worst relative error of {name} against {source}, states: {len(found)}.",
                advice,
            )
            for name, worst in zip(("value", "c", "h"), found.max(0), strict=True)
        ]

    def table(self, value: ValueFunction) -> pd.DataFrame:
        names = [f"saddle_{name}" for name in answer_names(self.economy.regions)]
        table = state_table(self.economy, self.x, answers(value, self.x))
        return pd.concat([table, pd.DataFrame(self.exact, columns=names)], axis=1)


def errors(model: Planner, found: Floats, exact: Floats) -> Floats:
    """Of value, c and the worst region's h. An h near zero is measured against `contact_shift`."""
    scale = np.column_stack(
        [
            [model.value_scale(value, c) for value, c in exact[:, :2]],
            exact[:, 1],
            exact[:, 2:].clip(min=model.contact_shift),
        ]
    )
    relative = np.abs(found - exact) / scale
    return np.column_stack([relative[:, :2], relative[:, 2:].max(1)])


def equal_reference(problem: RegionsProblem, count: int, rng: np.random.Generator) -> Reference:
    """Equal regions: at the corners of the domain, at the steady state and at random."""
    domain, steady = problem.config.domain, problem.steady
    corners = [
        (k * steady.k, s, i) for k in domain.k for i in domain.i for s in (domain.min_s, 1 - i)
    ]
    drawn = np.column_stack(draw_states(domain, steady.k, count, 1, rng))
    inside = domain.i[0] <= steady.i <= domain.i[1] and domain.min_s <= steady.s
    k, s, i = np.vstack([corners, drawn, *[steady.levels] * inside]).T
    alike = np.ones(problem.regions)
    x = problem.arrays.encode(k, np.outer(s, alike), np.outer(i, alike))
    return Reference(problem.arrays, x, equal=True)


def search_checks(value: ValueFunction, ahead: Lookahead, tolerance: Tolerance) -> list[Check]:
    """These need no saddle paths, and so can cover far more states."""
    return [
        Check(
            "h_lookahead",
            ahead.error.max(),
            tolerance.h,
            f"The worst relative gap between h and what it is worth along its own path, in a "
            f"search of {len(ahead.x):,} states.",
            TRAIN_LONGER,
        ),
        Check(
            "residual",
            float(value.residual(value.tensor(ahead.x)).abs().max()),
            tolerance.residual,
            "The largest HJB residual at those states, as a share of c.",
            TRAIN_LONGER,
        ),
    ]


def utility_check(model: Planner, realised: Floats, found: Floats, tolerance: Tolerance) -> Check:
    return Check(
        "realised_utility",
        errors(model, found, np.column_stack([realised, found[:, 1:]]))[:, 0].max(),
        tolerance.value,
        "The predicted value against the utility earned by simulating the policy.",
        TRAIN_LONGER,
    )


def symmetry_check(economy: Economy, x: Floats, exact: Floats) -> Check:
    """From equal states `x`, whose first two `exact` columns are the symmetric value and c."""
    gains = [
        (rival.value - level) / economy.model.value_scale(level, c)
        for state, (level, c) in zip(x, exact[:, :2], strict=True)
        for rival in rival_paths(economy, state, ROUGH_TOLERANCE)
    ]
    return Check(
        "unequal_plans",
        np.max([0.0, *gains]) if gains else np.nan,
        SAME_VALUE,
        f"The most that any of {len(gains)} paths found from unequal plans gains on equal regions.",
        "An unequal policy beats the symmetric one, and the network treats equal regions alike. "
        "`epiecon solve` gives the better path.",
    )
