"""A wall that is one profile swept in straight lines: a cylinder, a cone, a section or a panel.

Such a wall is meshed anew, whatever cells it came in.
"""

import math

import numpy as np

from spdefem.buckling.quadratic import sides_of
from spdefem.buckling.shell.element import Element
from spdefem.buckling.shell.layout import Division, Lines
from spdefem.buckling.shell.profile import Profile
from spdefem.buckling.shell.sizes import Buckle, Sizing, Strip
from spdefem.buckling.specimen import Specimen
from spdefem.geometry.surface import Surface
from spdefem.support.arrays import Array

DEGREE = 4
REFINEMENT = 1.5
FEWEST_ROWS = 6
# A node may be this share of the thickness off the swept surface. More is the user's own shape.
TOLERANCE = 0.004
LATTICE_PER_CELL = 12
MOST_LATTICE_POINTS = 300_000


class SweptLayout:
    """One patch, whose first side runs along the profile and whose second runs upward.

    The upper end is the lower `profile` times `scale`, plus `shift`. `levels` are their heights.
    """

    def __init__(
        self,
        profile: Profile,
        scale: float,
        shift: complex,
        levels: tuple[float, float],
        sizing: Sizing,
    ) -> None:
        self._profile, self._scale, self._shift, self._levels = profile, scale, shift, levels
        height = levels[1] - levels[0]
        self._slant = math.hypot(height, np.abs((scale - 1) * profile.corners + shift).max())
        joints = profile.joints()
        self._joints = profile.starts[joints]
        widths = np.add.reduceat(profile.lengths, joints[:-1])
        turns = np.add.reduceat(np.abs(profile.turns), joints[:-1])
        lean, supported = height / self._slant, profile.closed or len(widths) > 1

        def strips(size: float) -> list[Strip]:
            pairs = zip(size * widths, turns, strict=True)
            return [Strip(width, lean * turn / width, supported) for width, turn in pairs]

        wide, narrow = strips(max(scale, 1)), strips(min(scale, 1))
        self._widths = np.array([strip.width for strip in wide])
        buckles = [sizing.buckle(strip) for strip in narrow]
        column = self._column_strain(sizing)
        self.buckle = min(*buckles, Buckle(column))
        # A strip that is far from buckling when the weakest does takes no short waves.
        reached = min(min(buckles).strain, 4 * column)
        slack = np.sqrt([own.strain / reached for own in buckles])
        across, along = (
            slack * [sizing.cell(strip)[axis] for strip in side]
            for axis, side in enumerate((wide, narrow))
        )
        self._columns = np.maximum(self._widths / across, turns / (math.pi / 2)).clip(1)
        self._rows = self._slant / min(along.min(), self._slant / FEWEST_ROWS)
        for _ in range(8):  # A strip whose curvature varies may need more cells for its shape.
            self._columns[self._misfits() > TOLERANCE * sizing.thickness] *= REFINEMENT

    def _misfits(self) -> Array:
        """How far each strip's cells stray from the profile."""
        division, places = self.division(0), np.linspace(0, 1, 2 * DEGREE + 1)
        breaks, element = division.breaks[0], division.element
        nodes, exact = (
            self._profile.at(breaks[:-1, None] + np.diff(breaks)[:, None] * shares)
            for shares in (element.nodes, places)
        )
        strays = np.abs(nodes @ element.line_basis(places).T - exact).max(axis=1)
        return np.maximum.reduceat(strays, np.searchsorted(breaks, self._joints[:-1]))

    def _column_strain(self, sizing: Sizing) -> float:
        """Euler's strain of the whole section, between ends that stay plane."""
        plan = self._profile.at((np.arange(256) + 0.5) / 256) * min(self._scale, 1)
        gyration = np.linalg.eigvalsh(np.cov(plan.real, plan.imag))[0]
        return math.pi**2 * (4 * gyration + sizing.thickness**2 / 12) / sizing.length**2

    def points(self, lines: Lines) -> Array:
        """The nominal surface on a grid, (1, first, second, 3)."""
        lower, up = self._profile.at(lines[0])[:, None], lines[1]
        plan = lower + up * ((self._scale - 1) * lower + self._shift)
        heights = np.broadcast_to(np.interp(up, (0, 1), self._levels), plan.shape)
        return np.stack([plan.real, plan.imag, heights], axis=-1)[None]

    def numbers(self, lines: Lines) -> Array:
        """The points' numbers, row by row from the lower end."""
        columns = len(lines[0]) - self._profile.closed
        return (np.arange(len(lines[0]))[:, None] % columns + columns * np.arange(len(lines[1])))[
            None
        ]

    def ends(self, lines: Lines) -> Array:
        """-1 on the lower end, 1 on the upper, and otherwise 0."""
        ends = np.zeros((1, *map(len, lines)), int)
        ends[..., 0], ends[..., -1] = -1, 1
        return ends

    def division(self, level: int) -> Division:
        """The cells, which end at the profile's joints."""
        columns, rows = (
            np.ceil(np.maximum(np.ceil(count - 0.01), 1) * REFINEMENT**level)
            for count in (self._columns, self._rows)
        )
        return Division(Element(DEGREE), self._lines(columns, rows))

    def lattice(self, spacing: Array) -> Lines:
        """Even lines in each strip, so that a cylinder or a panel is sampled on a regular grid."""
        fewest = [LATTICE_PER_CELL * np.ceil(count) for count in (self._columns, self._rows)]
        columns = np.maximum(self._widths / spacing[0], fewest[0])
        rows = max(self._slant / spacing[1], fewest[1])
        excess = max(columns.sum() * rows / MOST_LATTICE_POINTS, 1)
        # Spare the rows as long as possible: it is waves along the load that weaken a wall.
        columns = np.ceil(np.maximum(columns / excess, fewest[0]))
        rows = max(min(rows, MOST_LATTICE_POINTS / columns.sum()), fewest[1])
        return self._lines(columns, np.ceil(rows))

    def _lines(self, columns: Array, rows: Array) -> Lines:
        before = np.append(0, np.cumsum(columns))
        across = np.interp(np.arange(before[-1] + 1), before, self._joints)
        return across, np.linspace(0, 1, int(rows) + 1)

    def describe(self, division: Division) -> str:
        """The cells across and along the load."""
        return "{} x {} cells of degree {}".format(*division.counts, division.element.degree)


def swept_layout(specimen: Specimen, sizing: Sizing) -> SweptLayout | None:
    """The specimen as a swept profile, or None if it is none, as where it has a hole."""
    points, sides = specimen.surface.points, sides_of(specimen.surface)
    plan, heights = points[:, 0] + 1j * points[:, 1], points[:, 2]
    tolerance = max(TOLERANCE * sizing.thickness, 1e-6 * np.abs(points).max())
    free = sides[np.bincount(sides[:, 1])[sides[:, 1]] == 1]
    on_end = [np.isin(free[:, 1], end) for end in (specimen.bottom, specimen.top)]
    chains = [_chain(free[on_end[0]]), _chain(free[on_end[1], ::-1])]
    if any(rows is None or np.ptp(heights[rows[:, ::2]]) > tolerance for rows in chains):
        return None
    lower, upper = (
        Profile.through(
            plan[np.append(rows[:, 0], rows[-1, 2])], _middles(specimen.surface, rows), tolerance
        )
        for rows in chains
        if rows is not None
    )
    if lower.closed != upper.closed:
        return None
    low, high = (float(heights[free[chosen, 0]].mean()) for chosen in on_end)
    scale = float(upper.lengths.sum() / lower.lengths.sum())
    shift = _centroid(upper) - scale * _centroid(lower)

    # Carried down the straight lines, every node must land on the lower profile.
    up = (heights - low) / (high - low)
    lowered = (plan - up * shift) / (1 + up * (scale - 1))
    if lower.distances(lowered[np.unique(sides[:, 0])]).max() > tolerance:
        return None
    if len(edges := lowered[free[~(on_end[0] | on_end[1]), ::2].ravel()]):
        off = np.abs(edges[:, None] - lower.corners[[0, -1]]).min(axis=1)
        if lower.closed or off.max() > tolerance:
            return None
    if lower.closed and len(joints := lower.joints()) > 2:
        lower = lower.from_corner(joints[1])
    return SweptLayout(lower, scale, shift, (low, high), sizing)


def _middles(surface: Surface, sides: Array) -> Array:
    """The plan of an end's mid-side nodes, each slid along the wall to its corners' level.

    A guessed node rises along the normal, which on a shallow cone points mostly upward.
    """
    start, middle, end = surface.points[sides.T]
    x, y, up = surface.normals[sides[:, 1]].T
    above = middle[:, 2] - (start[:, 2] + end[:, 2]) / 2
    return middle[:, 0] + 1j * middle[:, 1] + above * up / (x - 1j * y)


def _centroid(profile: Profile) -> complex:
    places, weights = Element(DEGREE).gauss
    shares = profile.starts[:-1, None] + np.diff(profile.starts)[:, None] * places
    return complex(np.diff(profile.starts) @ profile.at(shares) @ weights)


def _chain(sides: Array) -> Array | None:
    """The sides in their order, or None if they are not one chain."""
    following = {start: row for row, start in enumerate(sides[:, 0].tolist())}
    loose = np.setdiff1d(sides[:, 0], sides[:, 2])
    node, order = int(loose[0] if len(loose) else sides[:, 0].min()), []
    while node in following:
        order.append(following.pop(node))
        node = int(sides[order[-1], 2])
    return sides[order] if len(order) == len(sides) else None
