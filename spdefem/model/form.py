"""The form: the deviation from the drawing that all parts of one design share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spdefem.support.arrays import Array
from spdefem.support.errors import InputError, require_finite, require_positive

# A scan is trimmed at its ends, so a like part may be somewhat taller than the scanned height.
LIKE_HEIGHT, LIKE_RADIUS = 1.35, 1.2


@dataclass(frozen=True)
class Form:
    """A profile over the height that all parts of one design share, such as a barrel or a ring.

    Args:
        values: The deviation at evenly spaced heights from the bottom of a part to its top. A
            cubic spline joins them. On a curved wall, an offset's form is positive outward,
            whichever way the mesh's normals point.
        height: The height of the parts that it was measured on.
        radius: Their radius, if they were cylinders.

    Raises:
        InputError: There are fewer than two values, or a number is impossible.

    Examples:
        >>> barrel = sf.Form([0.0, 0.3, 0.0], height=300, radius=150)
        >>> round(float(barrel.at(0.25)), 3)
        0.225
        >>> barrel.suits(height=581, radius=85)
        False
    """

    values: tuple[float, ...]
    height: float
    radius: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.values, list | tuple | np.ndarray) or len(self.values) < 2:
            raise InputError("the form's values must be a list of at least two numbers")
        values = tuple(require_finite("the form's values", value) for value in self.values)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "height", require_positive("the form's height", self.height))
        if self.radius is not None:
            object.__setattr__(self, "radius", require_positive("the form's radius", self.radius))

    def at(self, relative_heights: ArrayLike) -> Array:
        """The deviation at heights that run from 0 at the bottom of a part to 1 at its top."""
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(np.linspace(0, 1, len(self.values)), self.values)
        return np.asarray(spline(np.clip(relative_heights, 0, 1)))

    def on(self, heights: Array) -> Array:
        """The deviation at the heights of all of a part's nodes."""
        return self.at((heights - heights.min()) / (np.ptp(heights) or 1.0))

    @property
    def depth(self) -> float:
        """The distance from the profile's lowest value to its highest."""
        return float(np.ptp(self.values))

    def suits(self, height: float, radius: float | None) -> bool:
        """Whether a part has about the scanned parts' size. Only a cylinder has a `radius`."""
        if self.radius is None or radius is None:
            return self.radius is radius and _near(height, self.height, LIKE_HEIGHT)
        return _near(height, self.height, LIKE_HEIGHT) and _near(radius, self.radius, LIKE_RADIUS)


def _near(first: float, second: float, factor: float) -> bool:
    return second / factor <= first <= second * factor
