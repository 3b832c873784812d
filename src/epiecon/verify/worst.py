"""A check whose value is the worst of many errors, and whose advice says where that is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from epiecon.model.equations import Equations
from epiecon.numerics.arrays import Floats
from epiecon.runs.checks import Check


def worst(
    equations: Equations, x: Tensor, errors: Floats, check: Check, names: Sequence[str] = ()
) -> Check:
    """`errors` has a row for each state, and a column for each of the names."""
    row, column = np.unravel_index(np.nan_to_num(errors, nan=np.inf).argmax(), errors.shape)
    which = f" for '{names[int(column)]}'" if names else ""
    place = f"It is worst{which} at {equations.space.describe(x[int(row)])}."
    return replace(check, value=errors[row, column], advice=f"{place} {check.advice}".rstrip())
