"""A surface set up for a compression test: its solver mesh, its axis and its two ends."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from spdefem.buckling.quadratic import quadratic, sides_of
from spdefem.geometry.sides import pieces_of
from spdefem.geometry.surface import Surface, normalised
from spdefem.support.arrays import Array
from spdefem.support.errors import InputError

Ends = Literal["pinned", "clamped"]
ENDS = get_args(Ends)
STEEPEST_END = np.sin(np.radians(30))
FLAT = 1e-3  # An extent is none if it is under this share of the next larger.
LEVEL = 0.02  # Of an end's width.
SAME_AXIS = 2e-3  # Radians.
OUT_OF_ROUND = 0.01  # Of a cylinder's radius.


@dataclass(frozen=True, eq=False)
class Specimen:
    """`surface` has quadratic cells and is turned by `rotation`, so that the load acts along z.

    `bottom` and `top` are the nodes of the two ends, which are held as `ends` says. `squared`
    says that the axis is that of the ends, and neither the build direction nor a principal axis.
    """

    surface: Surface
    rotation: Array
    bottom: Array
    top: Array
    ends: Ends
    squared: bool = False

    @property
    def length(self) -> float:
        """The distance between the ends."""
        return float(np.ptp(self.surface.points[:, 2]))

    @property
    def radius(self) -> float | None:
        """The radius of a whole circular cylinder with no holes, or None for any other shape."""
        plan = self.surface.points[:, :2] - self.surface.points[:, :2].mean(axis=0)
        design = np.column_stack([2 * plan, np.ones(len(plan))])
        centre = np.linalg.lstsq(design, (plan**2).sum(axis=1), rcond=1e-9)[0][:2]
        radii = np.linalg.norm(plan - centre, axis=1)
        middles = sides_of(self.surface)[:, 1]
        free = middles[np.bincount(middles)[middles] == 1]
        whole = np.isin(free, np.concatenate([self.bottom, self.top])).all()
        circular = np.ptp(radii) < OUT_OF_ROUND * radii.mean()
        return float(radii.mean()) if whole and circular else None

    def lateral(self, displacements: Array) -> Array:
        """The part of nodal displacements that is normal to the wall."""
        return np.einsum("...nx,nx->...n", displacements, self.surface.normals)


def set_up(surface: Surface, ends: Ends) -> Specimen:
    """Load square to the ends, which are sought along the build direction and principal axes."""
    if ends not in ENDS:
        raise InputError(f"the ends are {' or '.join(ENDS)}, not {ends!r}")
    mesh = quadratic(surface)
    principal = np.linalg.eigh(np.cov(mesh.points.T, aweights=mesh.node_areas))[1].T[::-1]
    guesses = (np.array(mesh.build_direction), *principal)
    # Twice, since an axis that is far off meets only a part of each end.
    choices = [
        rough.square_on().square_on() for axis in guesses if (rough := _Loading.along(mesh, axis))
    ]
    if not choices:
        raise InputError(
            "the surface has no two open ends to load: it needs free edges at its lowest and "
            "highest level along the build direction. Give the test's axis as the build direction"
        )
    best = max(choices, key=lambda choice: choice.merit)
    bottom, top = np.unique(best.bottom), np.unique(best.top)
    _require_loaded_pieces(mesh, bottom, top)
    rotation = _rotation_to_z(best.axis)
    return Specimen(turned(mesh, rotation), rotation, bottom, top, ends, best.squared)


@dataclass(frozen=True, eq=False)
class _Loading:
    """An `axis` to load `mesh` along, and the sides on the two ends that it meets."""

    mesh: Surface
    axis: Array
    bottom: Array
    top: Array
    squared: bool

    @classmethod
    def along(cls, mesh: Surface, axis: Array, *, squared: bool = False) -> "_Loading | None":
        bottom, top = _end(mesh, -axis), _end(mesh, axis)
        are_two = len(bottom) and len(top) and not np.isin(bottom, top).any()
        return cls(mesh, axis, bottom, top, squared) if are_two else None

    def square_on(self) -> "_Loading":
        """From one end to the other and square to both, if they are flat and parallel."""
        low, high = (self.mesh.points[end[:, 1]].mean(axis=0) for end in (self.bottom, self.top))
        axis = self.square_to_ends.T @ self.square_to_ends @ normalised(high - low)
        if np.linalg.norm(axis) < FLAT or np.linalg.norm(normalised(axis) - self.axis) < SAME_AXIS:
            return self
        return self.along(self.mesh, normalised(axis), squared=True) or self

    @cached_property
    def square_to_ends(self) -> Array:
        """As rows, the directions in which both ends are level: two if they are straight lines."""
        ends = [self.mesh.points[end[:, ::2].ravel()] for end in (self.bottom, self.top)]
        spread = np.vstack([points - points.mean(axis=0) for points in ends])
        _, sizes, directions = np.linalg.svd(spread, full_matrices=False)
        negligible = sizes[1:] < FLAT * sizes[:-1]
        return directions[1:][np.logical_or.accumulate(negligible)]

    @property
    def merit(self) -> tuple[bool, bool]:
        """How surely these are the part's ends, and not other edges that happen to lie this way."""
        ends, points = (self.bottom, self.top), self.mesh.points
        # A tube's ends are whole rings, not the top and bottom of one rim of a cone on its side.
        rings = all(np.isin(end[:, 0], end[:, 2]).all() for end in ends)
        places = [points[end.ravel()] - points[end[0, 0]] for end in ends]
        stands = any(
            np.ptp(end @ self.axis) < LEVEL * np.linalg.norm(end, axis=1).max() for end in places
        )
        # Straight edges that the wall meets aslant are the sides of a section, as an angle's tips.
        slant = np.abs(self.mesh.normals[np.concatenate(ends)[:, 1]] @ self.axis).mean()
        sideways = len(self.square_to_ends) == 2 and slant > STEEPEST_END
        return rings, stands and not sideways


def turned(surface: Surface, rotation: Array) -> Surface:
    """`surface` in a rotated frame."""
    direction = tuple(rotation @ surface.build_direction)
    return replace(surface, points=surface.points @ rotation.T, build_direction=direction)


def _end(mesh: Surface, outward: Array) -> Array:
    """The sides in the chains of free edges that face `outward` and reach furthest that way."""
    sides = sides_of(mesh)
    sides = sides[np.bincount(sides[:, 1])[sides[:, 1]] == 1]
    along = normalised(mesh.points[sides[:, 2]] - mesh.points[sides[:, 0]])
    facing = np.cross(along, mesh.normals[sides[:, 1]])
    sides = sides[(np.abs(along @ outward) < STEEPEST_END) & (facing @ outward > 0.1)]
    levels = mesh.points @ outward
    nodes = np.unique(sides)
    furthest = nodes[levels[nodes] >= levels.max() - 1e-3 * np.ptp(levels)]
    chain = pieces_of(len(levels), sides)
    return sides[np.isin(chain[sides[:, 1]], chain[furthest])]


def _require_loaded_pieces(mesh: Surface, bottom: Array, top: Array) -> None:
    piece = pieces_of(len(mesh.points), mesh.triangles)
    if loose := np.setdiff1d(piece, np.intersect1d(piece[bottom], piece[top])).size:
        raise InputError(
            f"{loose} of the surface's {piece.max() + 1} separate pieces do not reach from one end "
            "to the other, so nothing holds them: join them to the rest, or leave them out"
        )


def _rotation_to_z(axis: Array) -> Array:
    first = np.eye(3)[np.argmin(np.abs(axis))]
    first = normalised(first - axis * (first @ axis))
    return np.array([first, np.cross(axis, first), axis])
