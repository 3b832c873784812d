"""Neural value functions for the household models. docs/neural-households.md describes them."""

from typing import TYPE_CHECKING, Any

from epiecon.numerics.isolation import isolated
from epiecon.runs.errors import InputError

if TYPE_CHECKING:
    from epiecon.hjb.solution import Solution

__all__ = ["population"]


def population(solution: "Solution") -> Any:
    """The households of a trained network, for the statistics of the grid solver.

    As with the result of `solve_stationary` or `solve_outbreak`, it has a `headline`, and
    `estimate(measure)` gives any statistic with its error.
    """
    from epiecon.hjb.solution import parts
    from epiecon.households.neural.subject import Households

    subject, value = parts(solution)
    if not isinstance(subject, Households):
        raise InputError(f"A checkpoint of the kind '{solution.config.kind}' has no households.")
    with isolated():  # The result holds arrays alone, so its statistics need no such guard.
        return subject.population(value)
