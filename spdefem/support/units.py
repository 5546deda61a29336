"""Units of length."""

from typing import Literal

from spdefem.support.errors import InputError

Unit = Literal["nm", "um", "mm", "cm", "m", "in", "ft"]
MILLIMETRES: dict[Unit, float] = {
    "nm": 1e-6,
    "um": 1e-3,
    "mm": 1.0,
    "cm": 10.0,
    "m": 1000.0,
    "in": 25.4,
    "ft": 304.8,
}


def require_unit(unit: object) -> Unit:
    """`unit`, if it is one that spdefem knows."""
    for known in MILLIMETRES:
        if isinstance(unit, str) and unit == known:
            return known
    raise InputError(f"unknown unit {unit!r}: use one of {', '.join(MILLIMETRES)}")


def conversion(source: str, target: str) -> float:
    """The factor that turns lengths in `source` into lengths in `target`."""
    return MILLIMETRES[require_unit(source)] / MILLIMETRES[require_unit(target)]
