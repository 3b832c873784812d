"""The limit of ever finer grids, and how far from it the truth may be."""

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter, minimum_filter

from epiecon.classical.grid.edge import decision
from epiecon.classical.grid.level import Level, Problem
from epiecon.classical.grid.mesh import Mesh
from epiecon.classical.grid.packing import packed, single, unpacked
from epiecon.classical.grid.solution import UNKNOWN, GridSolution
from epiecon.classical.grid.terms import Terms
from epiecon.numerics.arrays import Floats

SAFETY = 1.5
SHORTENED = 0.7
"""The share of the way from the domain to each cut that a shorter grid keeps."""
NEGLIGIBLE = 1e-3
"""The relative effect of an edge that does not spoil an answer, unless the tolerance is looser."""


def cut_effect(problem: Problem, level: Level) -> Floats:
    """How much each field changes when the grid is cut off sooner: more than its own cuts do."""
    mesh, space, kept = level.mesh, level.mesh.space, []
    for axis in mesh.axes:
        if axis.power is not None:
            kept.append(slice(None))
            continue
        logged, origin = space.logged[axis.column], float(space.min[axis.column])
        x = np.append(axis.state(axis.nodes), [space.low[axis.column], space.high[axis.column]])
        *along, low, high = np.log(x - origin) if logged else x
        first = np.searchsorted(along, low + SHORTENED * (along[0] - low), "right") - 1
        last = np.searchsorted(along, high + SHORTENED * (along[-1] - high))
        first = 0 if axis.walls[0] else max(first, 1)
        last = len(along) - 1 if axis.walls[1] else min(last, len(along) - 2)
        kept.append(slice(first, last + 1))
    shorter = mesh.within(kept)
    if shorter.size == mesh.size:
        return np.zeros_like(level.fields)
    other = problem.solve(shorter, level)
    return np.abs(shorter.carry(other.fields, mesh, 2) - level.fields)


def conclude(
    problem: Problem, levels: list[Level], cut: tuple[Mesh, Floats] | None, tolerance: float
) -> GridSolution:
    """From the last three grids. With fewer, nothing says how large the error is."""
    finest, mesh = levels[-1], levels[-1].mesh
    fields, margins = finest.fields.copy(), np.full_like(finest.fields, np.inf)
    sample, order = mesh.reader(problem.terms.sample, 2, True), None
    # Errors in time and in space have different orders, and may cancel in a change.
    trusted = 1 if problem.terms.space.horizon else 2
    # One field at a time, and the value last: with many dates, all at once would fill the memory.
    for number in reversed(range(fields.shape[2])):
        part = np.s_[:, :, number : number + 1]
        edges = margins[part] if cut is None else cut[0].carry(cut[1][part], mesh, 2)
        if len(levels) < 3:
            continue
        if problem.terms.stops and number == fields.shape[2] - 1:
            assert cut is not None
            shorter = cut[0].carry(cut[1][:, :, [0, -1]], mesh, 2)
            fields[:, :, -1], margins[:, :, -1] = decision(problem.terms, levels, shorter)
            continue
        ratios = _ratio(levels[-3], levels[-2]), _ratio(levels[-2], finest)
        order = order or _order(sample, finest.value, *_changes(levels, np.s_[:, :, :1]), *ratios)
        former, change = _changes(levels, part)
        step = change / (ratios[1] ** order - 1)
        earlier = former / (ratios[0] ** order - 1)
        moved = change + step - earlier
        # Errors shrink as they were seen to nearby, but only up to the trusted order.
        shrinks = _widened(mesh, np.abs(step)) / _widened(mesh, np.abs(earlier))
        shrinks = np.fmax(np.fmin(shrinks, 1 / ratios[1]), ratios[1] ** -trusted)
        # The second term guards against an extrapolation that stood still by luck.
        margin = np.maximum(np.abs(moved) * shrinks / (1 - shrinks), np.abs(step) / 2**trusted)
        fields[part] += step
        margins[part] = SAFETY * (_widened(mesh, margin) + edges)
    margins[:, :, 0] += _widened(mesh, finest.doubt[:, :, :1])[:, :, 0] + finest.doubt[:, :, 1]
    sound = sample @ finest.doubt[:, :, 1].ravel() < 0.01 * problem.terms.worth
    spread = (sample @ finest.value.ravel())[sound].std() if sound.any() else 0
    unbreached = np.abs(finest.value + finest.doubt[:, :, 1:])
    size = np.maximum(unbreached, max(spread, 1e-6 * problem.terms.worth))
    if (scaling := problem.terms.scaling) and (k := problem.terms.anchor) is not None:
        # A lone node is solved to a share of its own value, however large that is at other dates.
        own = problem.precision * (size if mesh.size > 1 else unbreached)[:, :, 0]
        margins[:, :, 2 + k] = abs(scaling.power) * (margins[:, :, 0] + own)
    margins[:, :, :1] += problem.precision * size
    spoilt = (
        np.concatenate([edges / max(NEGLIGIBLE, tolerance), finest.doubt[:, :, 1:] / NEGLIGIBLE], 2)
        / size
    )
    arrays = (
        fields,
        unpacked(packed(np.fmin(margins, UNKNOWN, out=margins))),
        single(finest.policy),
        unpacked(packed(np.fmin(spoilt, UNKNOWN))),
        _held(problem.terms, finest),
    )
    return GridSolution(problem.terms, mesh, *(a.reshape(-1, a.shape[2]) for a in arrays))


def _changes(levels: list[Level], part: tuple[slice, ...]) -> tuple[Floats, Floats]:
    """Of a field in the last two refinements, at the finest nodes."""
    finest = levels[-1]
    coarse, middle = (each.mesh.carry(each.fields[part], finest.mesh, 4) for each in levels[-3:-1])
    return middle - coarse, finest.fields[part] - middle


def _held(terms: Terms, level: Level) -> np.ndarray:
    """True where the policy keeps a state on its limit, at a node and at those beside it."""
    mesh = level.mesh
    held = np.zeros((len(mesh.dates), mesh.size, len(mesh.axes)), dtype=bool)
    for k, axis in enumerate(mesh.axes):
        ends = np.array([0, len(axis.nodes) - 1])[list(axis.walls)]
        rows = np.flatnonzero(np.isin(mesh.index[:, k], ends))
        if not len(rows):
            continue
        x = np.tile(mesh.states(0)[rows], (len(mesh.dates), 1))
        if terms.space.horizon:
            x[:, -1] = mesh.dates.repeat(len(rows))
        speed = terms.drift(x, level.policy[:, rows].reshape(len(x), -1)) / terms.extent(x)
        held[:, rows, k] = (np.abs(speed[:, k]) < 1e-8 * terms.pace).reshape(-1, len(rows))
        window = [3, 1, *(1 if other == k else 3 for other in range(len(mesh.axes)))]
        shaped = held[:, :, k].reshape(len(held), *mesh.shape)
        held[:, :, k] = minimum_filter(shaped, window, mode="nearest").reshape(len(held), -1)
    return held


def _order(
    sample: sparse.csr_array, value: Floats, former: Floats, change: Floats, *ratios: float
) -> float:
    """The order, from one to three, that best explains two changes of the value in the domain."""
    value = sample @ value.ravel()
    size = np.maximum(np.abs(value), value.std() or 1)
    first, second = (sample @ part[:, :, 0].ravel() / size for part in (former, change))
    orders = np.linspace(3, 1, 41)[:, None]
    expected = first / (ratios[0] ** orders - 1) * (1 - ratios[1] ** -orders)
    return float(orders[np.abs(expected - second).sum(1).argmin(), 0])


def _ratio(coarse: Level, fine: Level) -> float:
    """Of the widths of their cells."""
    cells = [(fine.mesh.shape[k + 1] - 1) / (coarse.mesh.shape[k + 1] - 1) for k in fine.mesh.free]
    steps = (len(fine.mesh.dates) - 1) / max(len(coarse.mesh.dates) - 1, 1)
    return float(np.exp(np.log(cells).mean())) if cells else max(steps, 2.0)


def _widened(mesh: Mesh, field: Floats) -> Floats:
    """A change that passes through zero says nothing there, so each node takes its neighbours'."""
    shaped = field.reshape(len(field), *mesh.shape, -1)
    window = (3, 1, *(5 if count > 60 else 3 for count in mesh.shape[1:]), 1)
    widened = maximum_filter(shaped, window, mode="nearest")
    if len(field) > 1:
        # The value at the last date is given, and owes nothing to the steps in time.
        widened[-1] = maximum_filter(shaped[-1], window[1:], mode="nearest")
    return widened.reshape(field.shape)
