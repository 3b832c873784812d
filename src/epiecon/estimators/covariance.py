"""Model-based, robust and clustered covariances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epiecon.estimators.fit import Fit, Request
from epiecon.runs.errors import InputError

_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray
    """Of the solution on the basis."""
    description: str
    df: float
    """Of the t distribution; infinite for the normal."""
    cluster_counts: list[int]
    notes: list[str]


def covariance(fit: Fit, request: Request, small_sample: bool) -> Covariance:
    """With `small_sample`, the factors of fixest; else none, as in R's survival and pscl."""
    bread, rows = np.linalg.inv(fit.information), len(fit.sample)
    clusters = [fit.sample.codes(cluster) for cluster in request.clusters]
    names = ["^".join(cluster) for cluster in request.clusters]
    counts = [int(codes.max()) + 1 for codes in clusters]
    if 1 in counts:
        raise InputError(f"Clustered errors need two clusters; '{names[counts.index(1)]}' has one.")
    spare = rows - len(bread)
    if small_sample and request.formula.effects:
        groups = [fit.sample.codes(effect) for effect in request.formula.effects]
        free = [g for g in groups if not any(_is_nested(g, codes) for codes in clusters)]
        spare -= 1 + sum(int(codes.max()) for codes in free)
    if spare < 1:
        raise InputError(
            f"{rows:,} rows are too few for {rows - spare:,} parameters and their errors."
        )
    notes: list[str] = []
    if clusters:
        description, df = f"clustered by {' and '.join(names)}", min(counts) - 1
        clusters = [_by_unit(fit, codes, name) for codes, name in zip(clusters, names, strict=True)]
        factor = (df + 1) / df * (rows - 1) / spare if small_sample else 1.0
        matrix = factor * bread @ _clustered_meat(fit.scores(), clusters) @ bread
        if len(clusters) == 2:
            matrix = _without_negative_variances(matrix, fit.transform, notes)
        if min(counts) < _FEW_CLUSTERS:
            notes.append(f"With {min(counts)} clusters, clustered errors tend to be too small.")
    elif request.robust:
        description, df = "robust" if fit.units is None else "robust, by unit", spare
        scores = fit.scores()
        if len(scores) < 2:
            raise InputError("Robust errors need at least two units. Ask for model-based ones.")
        if fit.units is not None and len(scores) < _FEW_CLUSTERS:
            notes.append(f"With {len(scores)} units, robust errors tend to be too small.")
        matrix = (rows / spare if small_sample else 1.0) * bread @ (scores.T @ scores) @ bread
    else:
        description, df = "model-based", spare
        matrix = bread if fit.residual_squares is None else bread * fit.residual_squares / spare
    is_linear = fit.residual_squares is not None
    return Covariance(matrix, description, df if is_linear else np.inf, counts, notes)


def group_sums(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    rows = len(codes)
    return sparse.csc_array((np.ones(rows), codes, np.arange(rows + 1))) @ values


def _clustered_meat(scores: np.ndarray, clusters: Sequence[np.ndarray]) -> np.ndarray:
    def meat(codes: np.ndarray) -> np.ndarray:
        sums = group_sums(scores, codes)
        return sums.T @ sums

    if len(clusters) == 1:
        return meat(clusters[0])
    first, second = clusters
    both, _ = pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)
    return meat(first) + meat(second) - meat(both)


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


def _cluster_of(groups: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    owner = np.empty(int(groups.max()) + 1, clusters.dtype)
    owner[groups] = clusters
    return owner


def _is_nested(groups: np.ndarray, clusters: np.ndarray) -> bool:
    return bool((_cluster_of(groups, clusters)[groups] == clusters).all())


def _by_unit(fit: Fit, clusters: np.ndarray, name: str) -> np.ndarray:
    if fit.units is None:
        return clusters
    if not _is_nested(fit.units, clusters):
        raise InputError(
            f"Each unit must lie within one cluster, but '{name}' varies within units."
        )
    return _cluster_of(fit.units, clusters)
