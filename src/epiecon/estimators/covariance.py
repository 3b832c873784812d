"""Model-based, robust and clustered covariances."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy import sparse

from epiecon.estimators.elimination import count_parameters, is_nested, owners
from epiecon.estimators.fit import Fit, Request
from epiecon.runs.errors import InputError

_FEW_CLUSTERS = 20
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray
    """Of the solution on the basis."""
    description: str
    df: float
    """Of the t distribution; infinite for the normal."""
    cluster_counts: list[int]
    notes: list[str]
    factor: float | None
    """By which a robust or clustered covariance was multiplied."""


def covariance(fit: Fit, request: Request, small_sample: bool) -> Covariance:
    """With `small_sample`, the factors of fixest; else none, as in R's survival and pscl."""
    bread, rows = np.linalg.inv(fit.information), len(fit.sample)
    clusters = [fit.sample.codes(cluster) for cluster in request.clusters]
    names = ["^".join(cluster) for cluster in request.clusters]
    counts = [int(codes.max()) + 1 for codes in clusters]
    if 1 in counts:
        raise InputError(f"Clustered errors need two clusters; '{names[counts.index(1)]}' has one.")
    notes: list[str] = []
    groups = [fit.sample.codes(effect) for effect in request.formula.effects if small_sample]
    spare, factor = _spare_rows(rows, len(bread), groups, clusters, notes), None
    if clusters:
        description, df = f"clustered by {' and '.join(names)}", min(counts) - 1
        clusters = [_by_unit(fit, codes, name) for codes, name in zip(clusters, names, strict=True)]
        factor = (df + 1) / df * (rows - 1) / spare if small_sample else 1.0
        matrix = factor * bread @ clustered_meat(fit.scores(), clusters) @ bread
        if len(clusters) == 2 and len(matrix):
            matrix = _without_negative_variances(matrix, fit.transform, notes)
        if min(counts) < _FEW_CLUSTERS:
            notes.append(f"With {min(counts)} clusters, clustered errors tend to be too small.")
    elif fit.robust if request.robust is None else request.robust:
        description, df = "robust" if fit.units is None else "robust, by unit", spare
        scores = fit.scores()
        if len(scores) < 2:
            raise InputError("Robust errors need at least two units. Ask for model-based ones.")
        if fit.units is not None and len(scores) < _FEW_CLUSTERS:
            notes.append(f"With {len(scores)} units, robust errors tend to be too small.")
        factor = rows / spare if small_sample else 1.0
        matrix = factor * bread @ (scores.T @ scores) @ bread
    else:
        description, df = "model-based", spare
        matrix = bread if fit.residual_squares is None else bread * fit.residual_squares / spare
    is_linear = fit.residual_squares is not None
    return Covariance(matrix, description, df if is_linear else np.inf, counts, notes, factor)


def group_sums(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    rows = len(codes)
    return sparse.csc_array((np.ones(rows), codes, np.arange(rows + 1))) @ values


def clustered_meat(scores: np.ndarray, clusters: Sequence[np.ndarray]) -> np.ndarray:
    def meat(codes: np.ndarray) -> np.ndarray:
        sums = group_sums(scores, codes)
        return sums.T @ sums

    if not clusters:
        return scores.T @ scores
    if len(clusters) == 1:
        return meat(clusters[0])
    first, second = clusters
    both, _ = pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)
    return meat(first) + meat(second) - meat(both)


def _spare_rows(
    rows: int,
    slopes: int,
    groups: Sequence[np.ndarray],
    clusters: Sequence[np.ndarray],
    notes: list[str],
) -> int:
    """The rows less the parameters. As in fixest, effects nested in a cluster count as one."""
    effects, doubtful = count_parameters(groups)
    if rows - slopes - effects < 1:
        raise InputError(
            f"{rows:,} rows are too few for {slopes + effects:,} parameters and their errors."
        )
    if not groups:
        return rows - slopes
    nested = [any(is_nested(codes, cluster) for cluster in clusters) for codes in groups]
    if any(nested):
        effects -= count_parameters([*compress(groups, nested)]).parameters - 1
    usual = 1 + sum(int(g.max()) for g, inside in zip(groups, nested, strict=True) if not inside)
    spare = rows - slopes - effects
    if effects < usual:
        notes.append(
            f"Some fixed effects are redundant: the errors count {effects:,} parameters for them. "
            f"By default fixest counts {usual:,}, which gives larger errors."
        )
    if doubtful > _NEGLIGIBLE * spare:
        excess = (1 + doubtful / spare) ** 0.5 - 1
        notes.append(
            "These fixed effects are too many to count exactly. If any three are redundant only "
            f"together, the errors are too large, by at most {excess:.1%}."
        )
    return spare


def _without_negative_variances(
    matrix: np.ndarray, transform: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Cameron, Gelbach and Miller's repair, on the user's terms as in fixest."""
    on_basis = np.linalg.eigvalsh(matrix)
    if on_basis[0] >= -1e-12 * on_basis[-1]:
        return matrix
    notes.append("The two-way covariance had negative eigenvalues, which were set to 0.")
    values, vectors = np.linalg.eigh(transform @ matrix @ transform.T)
    root = np.linalg.solve(transform, vectors * np.sqrt(values.clip(0)))
    return root @ root.T


def _by_unit(fit: Fit, clusters: np.ndarray, name: str) -> np.ndarray:
    if fit.units is None:
        return clusters
    if not is_nested(fit.units, clusters):
        raise InputError(
            f"Each unit must lie within one cluster, but '{name}' varies within units."
        )
    return owners(fit.units, clusters)
