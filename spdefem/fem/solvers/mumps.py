"""MUMPS's Cholesky factorisation through PETSc, on one process or on many."""

import hashlib
import math
from typing import Any

import numpy as np
from scipy import sparse

from spdefem.fem.solvers.cholesky import IllConditionedError, factor_bytes
from spdefem.stack import backend
from spdefem.support.arrays import Array
from spdefem.support.errors import CollectiveError
from spdefem.support.memory import require_memory_together
from spdefem.support.parallel import Comm

AMF, PORD, AUTOMATIC = 2, 4, 7  # Orderings, which rank 0 finds alone.
LEAST_DISSECTED_NODES = 10_000
# As far as it was measured: there it needs fewer operations than METIS, and is found sooner.
MOST_PORD_NODES = 2_000_000
# Per cent above the analysis's estimate. Processes share out work as they go, and may need more.
WORK_SPACE_MARGINS = (20, 100, 400)
MORE_MACHINES = "Use a coarser mesh, or spread this one over more machines with --ranks-per-mesh."

# The values of INFOG(1), from the section "Error diagnostics" of the MUMPS users' guide.
NOT_POSITIVE_DEFINITE = (-6, -10, -40)
WORK_SPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)
CAUSES = {
    (-5, -7, -13, -19): f"it ran out of memory. {MORE_MACHINES}",
    WORK_SPACE_TOO_SMALL: f"its work space was too small. {MORE_MACHINES}",
    (-2, -51): "the matrix has more entries than 32-bit integers can count. Use a coarser mesh, "
    "or a PETSc and a MUMPS that were built with 64-bit indices.",
    (-4, -38, -50): "the library that orders the unknowns failed.",
}


def failure(status: int, detail: int) -> CollectiveError:
    """The error that MUMPS's INFOG(1) and INFOG(2) stand for."""
    if status in NOT_POSITIVE_DEFINITE:
        return IllConditionedError()
    unknown = "the MUMPS users' guide explains these codes under 'Error diagnostics'."
    cause = next((words for codes, words in CAUSES.items() if status in codes), unknown)
    return CollectiveError(f"MUMPS failed with INFOG(1) = {status}, INFOG(2) = {detail}: {cause}")


class MumpsCholesky:
    """A factor of `size` rows. The symbolic analysis is kept while the pattern stays the same.

    Every method is collective, and takes and gives this process's rows.
    """

    def __init__(self, comm: Comm, size: int) -> None:
        self.comm, self.size = comm, size
        self.logdet = math.nan
        self._matrix: Any = None
        self._solver: Any = None
        self._factor: Any = None
        self._pattern: bytes | None = None

    def factor(self, matrix: Any) -> None:
        """Factor a SciPy matrix, or a PETSc one, which is then this object's to destroy."""
        if sparse.issparse(matrix):
            matrix = backend.to_petsc(self.comm, matrix)
        pattern = _pattern_of(matrix)
        if self.comm.allreduce(int(pattern != self._pattern)):
            self.close()
            self._matrix, self._pattern = matrix, pattern
        else:
            matrix.copy(self._matrix, backend.petsc().Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
        try:
            self.logdet = self._factor_numerically()
        except CollectiveError:
            self.close()
            raise

    def _factor_numerically(self) -> float:
        for margin in WORK_SPACE_MARGINS:
            if self._solver is None:
                self._start(margin)
            self._solver.setUp()
            status, detail = self._factor.getMumpsInfog(1), self._factor.getMumpsInfog(2)
            if status not in WORK_SPACE_TOO_SMALL:
                break
            self._free_factor()
        if status < 0:
            raise failure(status, detail)
        mantissa, exponent = self._factor.getMumpsRinfog(12), self._factor.getMumpsInfog(34)
        if self._factor.getMumpsInfog(12) > 0 or not 0 < abs(mantissa) < math.inf:
            raise IllConditionedError
        return math.log(abs(mantissa)) + exponent * math.log(2)

    def _start(self, margin: int) -> None:
        petsc = backend.petsc()
        entries_per_row = self._matrix.getInfo(petsc.Mat.InfoType.GLOBAL_SUM)["nz_used"] / self.size
        require_memory_together(
            self.comm,
            factor_bytes(self.size, entries_per_row) / self.comm.size,
            f"factoring a matrix of {self.size:,} nodes",
            MORE_MACHINES,
        )
        self._matrix.setOption(petsc.Mat.Option.SPD, True)
        self._solver = petsc.PC().create(self._matrix.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factor = self._solver.getFactorMatrix()
        self._factor.setMumpsIcntl(7, self._ordering(entries_per_row))
        if (
            self.comm.size > 1
            and self.size >= LEAST_DISSECTED_NODES
            and backend.mumps_has_ptscotch()
        ):
            self._factor.setMumpsIcntl(28, 2)  # All processes order the unknowns instead,
            self._factor.setMumpsIcntl(29, 1)  # by PT-Scotch.
        self._factor.setMumpsIcntl(8, 0)  # Cholesky needs no scaling.
        self._factor.setMumpsIcntl(14, margin)
        self._factor.setMumpsIcntl(33, 1)  # Keep the determinant.

    def _ordering(self, entries_per_row: float) -> int:
        """A dissection takes longer to find, which only a large, wide stencil repays."""
        narrow = entries_per_row < 8 or self.size * entries_per_row**2 < 1.5e7
        if narrow or self.size < LEAST_DISSECTED_NODES:
            return AMF
        return PORD if self.size < MOST_PORD_NODES else AUTOMATIC

    def solve(self, loads: Array) -> Array:
        """Solve for the columns of `loads`."""
        petsc = backend.petsc()
        given = np.asfortranarray(loads)
        solved = np.empty_like(given)
        shape = (len(given), self.size), (None, given.shape[1])
        comm = self._matrix.comm
        pair = [petsc.Mat().createDense(shape, array=a, comm=comm) for a in (given, solved)]
        try:
            self._factor.matSolve(*pair)
        except petsc.Error as error:
            if (status := self._factor.getMumpsInfog(1)) >= 0:
                raise
            raise failure(status, self._factor.getMumpsInfog(2)) from error
        for matrix in pair:
            matrix.destroy()
        return solved

    def _free_factor(self) -> None:
        if self._solver is not None:
            self._factor.destroy()
            self._solver.destroy()
        self._solver = self._factor = None

    def close(self) -> None:
        """Free the factor."""
        self._free_factor()
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = self._pattern = None


def _pattern_of(matrix: Any) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for indices in matrix.getValuesCSR()[:2]:
        digest.update(indices)
    return digest.digest()
