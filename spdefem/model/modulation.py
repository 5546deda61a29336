"""Variation of tau and eta with height."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spdefem.support.arrays import Array
from spdefem.support.errors import InputError, require_finite, require_positive

HARMONICS = 4
COEFFICIENTS = 2 * HARMONICS
PAPER_PERIOD = 100.0  # mm

Coefficients = Sequence[Sequence[float]]  # Four pairs, which are kept as tuples.
FLAT: Coefficients = ((0.0, 0.0),) * HARMONICS

# The paper's two terms are 45 degrees apart. This takes a pair of them to (sine, cosine).
TO_QUADRATURE = np.array([[1.0, 0.0], [0.5**0.5, 0.5**0.5]])


def basis(heights: Array, period: float) -> Array:
    """`sin(2 pi i z / period + j pi / 4)` for i = 1..4 and j = 0..1, as (heights, 8)."""
    harmonic, phase = np.divmod(np.arange(COEFFICIENTS), 2)
    return np.sin(np.outer(heights, 2 * np.pi * (harmonic + 1) / period) + phase * np.pi / 4)


_ONE_PERIOD = basis(np.arange(2048) / 2048, 1.0)


def least_factor(coefficients: Any) -> float:
    """The lowest value of `1 + sum of coefficients * basis` at any height."""
    return float(1 + (_ONE_PERIOD @ np.ravel(coefficients)).min())


@dataclass(frozen=True)
class Spread:
    """How the modulation differs from part to part.

    Args:
        tau: For each of the four harmonics of tau, the sd of its sine and cosine amplitudes.
        eta: The same for eta.
        floor: The least factor on tau and on eta. A draw that falls below it is drawn again.

    Raises:
        InputError: An sd is negative, or a floor is not between 0 and 1.

    Examples:
        >>> spread = sf.Spread(tau=[0.1, 0, 0, 0], eta=[0, 0, 0, 0], floor=[0.3, 0.3])
        >>> sf.Modulation(period=100, spread=spread).spread.tau[0]
        0.1
    """

    tau: tuple[float, ...]
    eta: tuple[float, ...]
    floor: tuple[float, float]

    def __post_init__(self) -> None:
        for name in ("tau", "eta"):
            values = _numbers(f"the spread's {name}", getattr(self, name), (HARMONICS,))
            if values.min() < 0:
                raise InputError(f"the spread's {name} must not be negative")
            object.__setattr__(self, name, tuple(values.tolist()))
        floor = _numbers("the spread's floor", self.floor, (2,))
        if floor.min() <= 0 or floor.max() >= 1:
            raise InputError(f"the spread's floor must lie between 0 and 1, not {floor.tolist()}")
        object.__setattr__(self, "floor", tuple(floor.tolist()))


@dataclass(frozen=True)
class Modulation:
    """The factors `1 + sum g[i-1][j] sin(2 pi i z / period + j pi / 4)` on tau and on eta.

    This is the paper's non-stationarity along the build direction.

    Args:
        period: The length after which the factors repeat.
        tau: The coefficients g of tau, as four pairs.
        eta: The coefficients of eta.
        spread: Random effects: each new part draws its own coefficients about these.

    Raises:
        InputError: A factor is zero or negative at some height.

    Examples:
        >>> bands = sf.Modulation(period=100, tau=[[0.25, 0], [0, 0], [0, 0], [0, 0]])
        >>> float(bands.factors([25.0])[0][0])
        1.25
    """

    period: float = PAPER_PERIOD
    tau: Coefficients = FLAT
    eta: Coefficients = FLAT
    spread: Spread | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", require_positive("the modulation's period", self.period))
        for name in ("tau", "eta"):
            pairs = _numbers(f"the modulation's {name}", getattr(self, name), (HARMONICS, 2))
            if (least := least_factor(pairs)) <= 0:
                raise InputError(
                    f"the modulation makes {name}(z) zero or negative: its factor falls to "
                    f"{least:.3g}, and must stay positive"
                )
            object.__setattr__(self, name, tuple(map(tuple, pairs.tolist())))

    def factors(self, heights: Array) -> tuple[Array, Array]:
        """The factors on tau and on eta at `heights`."""
        terms = basis(heights, self.period)
        return 1 + terms @ np.ravel(self.tau), 1 + terms @ np.ravel(self.eta)

    def draw(self, rng: np.random.Generator) -> "Modulation":
        """One part's own modulation."""
        if self.spread is None:
            return self
        tau = _draw_above(self.tau, self.spread.tau, self.spread.floor[0], rng)
        eta = _draw_above(self.eta, self.spread.eta, self.spread.floor[1], rng)
        return replace(self, tau=tau, eta=eta, spread=None)


def _draw_above(
    mean: Coefficients, sd: tuple[float, ...], floor: float, rng: np.random.Generator
) -> Any:
    for _ in range(10_000):
        amplitudes = rng.standard_normal((HARMONICS, 2)) * np.array(sd)[:, None]
        pairs = mean + amplitudes @ np.linalg.inv(TO_QUADRATURE)
        if least_factor(pairs) >= floor:
            return pairs
    raise InputError("the modulation's spread is so wide that no draw stays above its floor")


def _numbers(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    given = np.array(values, dtype=object)
    if given.shape != shape:
        raise InputError(f"{name} must be {' lists of '.join(map(str, shape))} numbers")
    return np.reshape([require_finite(name, value) for value in given.flat], shape)
