"""The bounds of the controls and the limits of the states, along a mesh."""

import numpy as np

from epiecon.classical.paths.system import System
from epiecon.numerics.arrays import Floats


class Barriers:
    """A row of variables is a node's z and the v that leads to it. Each finite end of a variable's
    range has a barrier, and arrays of them are (paths, intervals, barriers).
    """

    def __init__(self, system: System, intervals: int) -> None:
        self.ranged = system.ranged
        z_low, z_high = (np.tile(z, (intervals + 1, 1)) for z in (system.z_low, system.z_high))
        z_low[-1], z_high[-1] = system.end_low, system.end_high
        self.bounds = z_low, z_high, system.v_low, system.v_high
        self.no_bounds = tuple(
            np.full_like(b, side * np.inf) for b, side in zip(self.bounds, (-1, 1) * 2, strict=True)
        )
        v_low, v_high = (np.tile(v, (intervals, 1)) for v in self.bounds[2:])
        edges = np.hstack([z_low[1:], v_low, -z_high[1:], -v_high])
        used, axes = np.isfinite(edges).any(0), np.eye(edges.shape[1] // 2)
        self.normals = np.hstack([axes, -axes])[:, used]
        """How each barrier's slack changes with each variable."""
        self.real = np.isfinite(edges[:, used])
        self._edges = np.where(self.real, edges[:, used], 0)

    def slack(self, z: Floats, v: Floats) -> Floats:
        """The distance from each; 1 at a node that it does not apply to."""
        slack = self.change(z, v) - self._edges
        return slack if self.real.all() else np.where(self.real, slack, 1)

    def change(self, dz: Floats, dv: Floats) -> Floats:
        return np.dstack([dz[:, 1:], dv]) @ self.normals

    def inside(self, z: Floats, v: Floats, barrier: float) -> tuple[Floats, Floats]:
        (z_low, z_high, v_low, v_high), z = self.bounds, z.copy()
        z[:, 1:] = z[:, 1:].clip(z_low[1:] + barrier, z_high[1:] - barrier)
        margin = np.where(self.ranged, barrier**0.6, 1e-3 * barrier)
        return z, v.clip(v_low + margin, v_high - margin)
