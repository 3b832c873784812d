"""The one place that calls pyfixest's estimators.

pyfixest evaluates the terms of a formula as Python, so it sees only names that are made here.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import MAX_SWEEPS
from epiecon.runs.errors import import_extra

# Loose, since the Newton steps that confirm the fit supply its last digits anyway.
_EFFECTS_TOLERANCE, _DEVIANCE_TOLERANCE = 1e-2, 1e-7


def fit_linear(
    outcome: np.ndarray,
    columns: np.ndarray,
    groups: Sequence[np.ndarray],
    weights: np.ndarray | None,
) -> np.ndarray:
    """The coefficients, for an outcome of order 1 that is already free of the fixed effects."""
    pyfixest = import_extra("pyfixest", "panel")
    return _call(pyfixest.feols, outcome, columns, groups, {"weights": weights}).coef().to_numpy()


def fit_glm(
    family: str,
    outcome: np.ndarray,
    columns: np.ndarray,
    groups: Sequence[np.ndarray],
    weights: np.ndarray | None,
    offset: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The coefficients and the linear index, or None if pyfixest gives up.

    Its logit takes neither weights nor an offset, so with those it gives only a start.
    """
    pyfixest = import_extra("pyfixest", "panel")
    demeaner = pyfixest.MapDemeaner(MAX_SWEEPS, fixef_tol=_EFFECTS_TOLERANCE)
    settings = {"separation_check": [], "demeaner": demeaner, "iwls_tol": _DEVIANCE_TOLERANCE}
    try:
        if family == "logit":
            model = _call(pyfixest.feglm, outcome, columns, groups, {}, family=family, **settings)
            index = model.predict(type="link") + offset
        else:
            extra = {"weights": weights, "offset": offset if offset.any() else None}
            model = _call(pyfixest.fepois, outcome, columns, groups, extra, **settings)
            index = model.predict(type="link")
    except (ValueError, RuntimeError, pyfixest.errors.NonConvergenceError):
        return None
    solution = model.coef().to_numpy()
    is_whole = len(solution) == columns.shape[1] and np.isfinite(index).all()
    return (solution, index) if is_whole else None


def _call(
    estimator: Any,
    outcome: np.ndarray,
    columns: np.ndarray,
    groups: Sequence[np.ndarray],
    extra: dict[str, np.ndarray | None],
    **settings: Any,
) -> Any:
    regressors = {f"x{index}": column for index, column in enumerate(columns.T)}
    effects = {f"g{index}": codes for index, codes in enumerate(groups)}
    given = {name: values for name, values in extra.items() if values is not None}
    frame = pd.DataFrame({"y": outcome, **regressors, **effects, **given}, copy=False)
    formula = " | ".join(" + ".join(part) for part in (regressors, effects) if part)
    # What pyfixest would warn of is either dealt with before, or checked afterwards.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return estimator(
            f"y ~ {formula}",
            frame,
            vcov="iid",
            fixef_rm="none",
            drop_intercept=True,
            copy_data=False,
            store_data=False,
            **{name: name for name in given},
            **settings,
        )
