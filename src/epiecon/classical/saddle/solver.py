"""A model's steady states, and the best saddle path from any state."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from epiecon.classical.saddle.path import SaddlePath, moved, path_to
from epiecon.classical.saddle.rest import Rest, rest_near
from epiecon.classical.saddle.risk import under_risk
from epiecon.classical.saddle.system import System
from epiecon.numerics.arrays import Floats
from epiecon.numerics.collocation import NewtonFailure
from epiecon.numerics.lockstep import in_lockstep
from epiecon.runs.errors import ConvergenceError
from epiecon.runs.memory import require_memory

BYTES_PER_SQUARED_VARIABLE = 150_000
AFRESH, NEAR = 4, 0.8
"""The domain is 2 wide."""
BATCHED_ENTRIES = 300
"""The paths of a batch times their squared number of states, which their memory follows."""


class Saddles:
    def __init__(self, model: Any) -> None:
        self.system = System(model)
        found = [rest_near(self.system, *guess) for guess in self.system.hints.rests]
        self.rests: list[Rest] = []
        for rest in (rest for rest in found if rest.motion < 1e-6):
            if not any(np.allclose(rest.x, other.x, 1e-6, 0) for other in self.rests):
                self.rests.append(rest)

    @property
    def attractors(self) -> list[Rest]:
        """The steady states on which an optimal path can end."""
        stable = [rest for rest in self.rests if rest.manifold is not None]
        if not stable:
            raise ConvergenceError(
                f"None of the {len(self.rests)} steady states that were found is a saddle point, "
                "so optimal paths cycle or drift and none can be computed. Move the parameters "
                "away from these values."
            )
        return stable

    @property
    def notes(self) -> list[str]:
        count = len(self.attractors)
        note = f"Optimal paths can end at {count} steady states; each start takes the best of them."
        return [note] if count > 1 else []

    @cached_property
    def long_run(self) -> Rest:
        """Among several, the one that is best reached from between them."""
        if len(candidates := self.attractors) == 1:
            return candidates[0]
        return self.calm_path(np.mean([rest.x for rest in candidates], axis=0)).steady

    def path(self, x: Floats, tolerance: float = 1e-6, plan: Floats | None = None) -> SaddlePath:
        """The optimal path from the state; with shocks, the mean of such paths."""
        return self.with_risk(self.calm_path(x, tolerance, plan), tolerance)

    def with_risk(self, calm: SaddlePath, tolerance: float) -> SaddlePath:
        try:
            return under_risk(calm, tolerance) if self.system.risky else calm
        except NewtonFailure as failure:
            start = self.system.states.describe(self.system.answers(calm.curve.y[:, :1])[0][:, 0])
            raise ConvergenceError(
                f"The saddle path from {start} could not be adjusted for risk: {failure}. "
                "Try smaller shocks, above all if a control falls to its bound on the way."
            ) from None

    def calm_path(
        self, x: Floats, tolerance: float = 1e-6, plan: Floats | None = None
    ) -> SaddlePath:
        """The best of those that lead from the state to a steady state, with no shocks."""
        size, paths = self.system.size, []
        require_memory(
            BYTES_PER_SQUARED_VARIABLE * (2 * size) ** 2,
            f"A saddle path of {size} states",
            "Give the model fewer.",
        )
        for steady in self.attractors:
            try:
                paths.append(path_to(steady, np.asarray(x, float), tolerance, plan))
            except NewtonFailure as error:
                failure = error
        if not paths:
            raise ConvergenceError(
                f"No saddle path was found from {self.system.states.describe(x)}: {failure}. "
                "Try a start nearer the steady state."
            )
        return max(paths, key=lambda path: path.value)

    def first_answers(self, x: Floats, tolerance: float) -> Floats:
        """Rows of the value and the controls; NaN at a state from which no path was found."""
        return self.calm_and_risky(x, tolerance)[:, 1]

    def calm_and_risky(self, x: Floats, tolerance: float) -> Floats:
        """The first answers without shocks and with them: (states, 2, answers)."""
        found = np.full((len(x), 2, 1 + len(self.system.choices.columns)), np.nan)
        for row, path in self.calm_paths(x, tolerance).items():
            found[row, 0] = path.first_answers()
            with suppress(ConvergenceError):
                found[row, 1] = self.with_risk(path, tolerance).first_answers()
        return found

    def calm_paths(self, x: Floats, tolerance: float) -> dict[int, SaddlePath]:
        """By row, for the states from which one was found.

        After the first few, each search starts from the path of the nearest state so far. Without
        closed forms a call of the conditions is dear, so batches of searches share their calls.
        """
        chart, lone = self.system.chart, len(self.attractors) == 1
        z, paths = chart.places(x.T).T / chart.half * ~self.system.stocks, dict[int, SaddlePath]()

        def search(row: int) -> SaddlePath | None:
            if len(paths) >= AFRESH and lone:
                distances = np.abs(z[list(paths)] - z[row]).max(1)
                with suppress(NewtonFailure):
                    if distances.min() < NEAR:
                        return moved(paths[list(paths)[distances.argmin()]], x[row], tolerance)
            with suppress(ConvergenceError):
                return self.calm_path(x[row], tolerance)
            return None

        most = max(BATCHED_ENTRIES // self.system.size**2, 1)
        for rows in [[row] for row in range(len(x))] if self.system.closed else _batches(z, most):
            found = in_lockstep([partial(search, row) for row in rows])
            paths |= {row: path for row, path in zip(rows, found, strict=True) if path}
        return paths


def _batches(z: Floats, most: int) -> Iterator[list[int]]:
    """A search from afar takes longest, so those go together, and first."""
    far = list(range(min(AFRESH, len(z))))
    for row in range(AFRESH, len(z)):
        far += [row] * bool(np.abs(z[far] - z[row]).max(1).min() >= NEAR)
    for rows in (far, [row for row in range(len(z)) if row not in far]):
        yield from (rows[first : first + most] for first in range(0, len(rows), most))


def saddles(model: Any) -> Saddles:
    """Found once for each instance."""
    found = vars(model).get("_saddles")
    if found is None:
        found = model._saddles = Saddles(model)
    return found
