"""Answers from saddle paths."""

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.declared import lookahead
from epiecon.hjb.declared.value import DeclaredValue
from epiecon.hjb.subject import Simulation
from epiecon.runs.checks import Check
from epiecon.verify import against_saddles as against
from epiecon.verify import under_risk
from epiecon.verify.against_saddles import Reference
from epiecon.verify.declared import tables
from epiecon.verify.declared.findings import Findings, with_family_slopes
from epiecon.verify.declared.resting import CONTESTED, SEARCHED_PER_PATH, SHAKEN, SIMULATED, Resting
from epiecon.verify.saddle_path import path_checks, rest_check
from epiecon.verify.under_risk import Guide

FINE = 1e-8
LEFT_OUT = 0.25
"""Of what risk changes in a control: the error of a saddle path, with the largest shocks that
simulation still accepts."""
FROM_PATHS = (
    "The answers come from saddle paths, since the network alone did not meet the tolerances. "
    "Each state takes a moment. For the network's own, set finish=never and ask for less."
)


class BySaddles(Resting):
    """Each answer is the start of a saddle path, which is checked on a coarser mesh."""

    title = "saddle paths"
    rival: DeclaredValue | None = None
    """A network that fell short. What its policy earns, the paths must earn at least."""

    def answers(self, x: Tensor) -> Tensor:
        return torch.from_numpy(self.reference(x).exact)

    sketch = answers

    def vetted(self, x: Tensor) -> tuple[Tensor, np.ndarray]:
        fine, rough = self._on_two_meshes(x)
        errors = self.measure.errors(rough.exact, fine.exact)
        errors[:, 1:] += LEFT_OUT * self.measure.errors(fine.calm, fine.exact)[:, 1:]
        within = errors <= self.problem.tolerance.limits
        return torch.from_numpy(fine.exact), np.logical_not(within.all(1))

    def slopes(self, x: Tensor) -> tuple[Tensor, Tensor]:
        paths, gradient = [self.saddle_path(row, 1e-6) for row in x], torch.zeros_like(x)
        prices = [path.steady.system.unpack(path.curve.y[:, :1])[1] for path in paths]
        gradient[:, self.equations.space.moving] = torch.from_numpy(np.hstack(prices).T)
        value = x.new_tensor([path.value for path in paths])
        return value, with_family_slopes(self.equations, self.answers, x, gradient)

    def examine(self, first: Tensor, rng: np.random.Generator, deadline: float) -> Findings:
        x = torch.cat([self.ground.first, self.equations.draw(CONTESTED - 1, rng, 0.35)])
        found = self.long_run(x, self.answers(x).numpy(), rng)
        found.checks[:0] = [rest_check(self.problem.steady), *self.path(x[:1], 0, rng, True).checks]
        if self.rival is not None:
            found.add(self._over_the_domain(self.rival, rng))
        return found

    def _over_the_domain(self, rival: DeclaredValue, rng: np.random.Generator) -> Findings:
        x = self.equations.draw(max(self.count // 3, 2), rng, 0.35)
        self.ground.announce(f"Finding the saddle paths from {len(x)} fresh states")
        fine, rough = (reference.exact for reference in self._on_two_meshes(x))
        checks = self.measure.checks(rough, fine, "finer meshes and longer horizons")
        realised = against.earned(rival, self.reference(x[:SIMULATED]))[1][:, None]
        own = fine[:SIMULATED, :1]
        gain = self.measure.errors(np.fmax(realised, own), own).max()
        meaning = "What the network's policy earns beyond the paths, if they are local optima."
        checks.append(Check("better_policy", gain, self.problem.tolerance.value, meaning))
        table = tables.beside(self.equations, x, fine, rough, "coarse")
        return Findings(checks, tables={"checked_states": table}, notes=[FROM_PATHS])

    def _on_two_meshes(self, x: Tensor) -> tuple[Reference, Reference]:
        fine, rough = self.reference(x), self.reference(x)
        fine.precision /= 30
        return fine, rough

    def path(self, x: Tensor, length: float, rng: np.random.Generator, checked: bool) -> Simulation:
        self.require_alive(x)
        path = self.saddle_path(x[0], FINE)
        checks = path_checks(path, self.saddle_path(x[0], 1e-6)) if checked else []
        return Simulation(path.table(tables.dates(self.equations, length)), checks)


class ByRiskySaddles(BySaddles):
    """The paths are adjusted for small shocks, and checked by simulating them."""

    def guide_from(self, x: Tensor) -> Guide:
        return under_risk.feedback_of(self.saddle_path(x, self.reference(x[None]).precision))

    def examine(self, first: Tensor, rng: np.random.Generator, deadline: float) -> Findings:
        """The expansion errs most where risk changes the answers most, so those are simulated."""
        x = self.ground.first
        found = self.long_run(x, np.zeros(0), rng)
        found.checks.append(rest_check(self.problem.steady))
        if self.rival is not None:
            drawn = self.equations.draw(max(self.count // 3, 2), rng, 0.35)
            if self.looks_ahead:  # Where a network errs most, a control is most easily thrown off.
                ahead = lookahead.search(self.rival, SEARCHED_PER_PATH * self.count // 2, rng)
                drawn = torch.cat([drawn, ahead.worst(self.count // 6)])
            self.ground.announce(f"Finding the saddle paths from {len(drawn)} fresh states")
            reference = self.reference(drawn)
            changes = self.measure.errors(reference.calm, reference.exact)
            order = np.argsort(
                -np.nan_to_num(changes / self.problem.tolerance.limits, nan=np.inf).max(1)
            )
            x, found.notes = torch.cat([x, drawn[order[: 2 * SHAKEN]]]), [FROM_PATHS]
            found.tables["checked_states"] = tables.beside(
                self.equations, drawn, reference.exact, reference.calm, "calm"
            )
        found.checks += self.simulated(x, rng)
        return found

    def path(self, x: Tensor, length: float, rng: np.random.Generator, checked: bool) -> Simulation:
        self.require_alive(x)
        return Simulation(self.drawn(x, length, rng), self.simulated(x, rng) if checked else [])
