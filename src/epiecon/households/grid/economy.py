"""An economy as the grid solver sees it, whether it is shipped or declared."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import pandas as pd

from epiecon.households.snapshot import Setting, Snapshot
from epiecon.numerics.arrays import Floats

GAP_UNIT = 1e-7
"""The supply of wealth is extremely steep where its return nears the discount rate, and on a short
grid the return may exceed it. So that price is sought as x, with a return of about
ρ (1 − GAP_UNIT sinh x): the logarithm of the gap, continued to its other side."""


class Gap(NamedTuple):
    """The relative miss of an equation that holds in equilibrium."""

    name: str
    size: float
    meaning: str


class GridEconomy(ABC):
    """Tables have a row for each node of wealth, and a column for each discrete state.

    Of a policy the solver reads only `saving`, and the `rates` of the setting's `links`.
    """

    discount_rate: float
    states: tuple[str, ...]
    """The labels of the discrete states."""
    capped = False
    """Whether the top of the grid is a true limit, at which mass may gather."""

    @property
    @abstractmethod
    def numbers_a_node(self) -> int:
        """Roughly how many the solver holds in memory."""

    @abstractmethod
    def setting(self, wealth: Floats, prices: Any, **layout: Any) -> Setting: ...

    @abstractmethod
    def best_policy(self, setting: Setting, value: Floats) -> tuple[Any, Floats]:
        """The upwind policy that a value function implies, and its Hamiltonian."""

    @abstractmethod
    def first_guess(self, setting: Setting) -> Floats:
        """A value function from which policy iteration converges."""

    @abstractmethod
    def value_unit(self, setting: Setting) -> float:
        """The worth of a usual consumption for ever, against which errors of value are measured."""

    @abstractmethod
    def payoff(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """The flow of utility under the policy, and the worth of its spending."""

    @abstractmethod
    def unknowns(self, near: Snapshot | None) -> Floats:
        """Where the search for prices starts, in coordinates in which slopes are of order one."""

    @abstractmethod
    def prices_at(self, unknowns: Floats) -> Any: ...

    @abstractmethod
    def excess(self, snapshot: Snapshot) -> Floats:
        """The relative excess in the market of each unknown."""

    def slopes(self) -> Floats | None:
        """Of the excess in the unknowns, if it is known to fall in each. Else they are measured."""
        return None

    @abstractmethod
    def failures(self) -> list[str]:
        """For each unknown, what to say if its market cannot be cleared."""

    @abstractmethod
    def describe(self, prices: Any) -> str: ...

    @abstractmethod
    def excess_return(self, prices: Any) -> float:
        """The return on wealth less the discount rate."""

    @abstractmethod
    def gaps(self, snapshot: Snapshot) -> list[Gap]:
        """Of the markets and any accounts, recomputed for the checks."""

    @abstractmethod
    def headline(self, snapshot: Snapshot) -> pd.Series: ...

    @abstractmethod
    def error_floors(self, snapshot: Snapshot) -> dict[str, float]:
        """Natural units for the headline numbers that may be near zero."""

    @abstractmethod
    def shares_by_node(self, snapshot: Snapshot) -> Floats:
        """A row for each reported mean besides wealth: the share of its size from each node."""

    @abstractmethod
    def recorded(self, snapshot: Snapshot) -> dict[str, Floats]:
        """The tables that a simulated panel reads."""
