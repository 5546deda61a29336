"""Steering clear of a fault of MPICH 5.0 between machines.

Over UCX, a receive from any source never ends if its message has arrived already. PETSc and MUMPS
both post such receives. MPICH's other transport, libfabric, is sound.
"""

import os
import re
import time

from spdefem.support.errors import CollectiveError
from spdefem.support.parallel import Comm

NETMOD = "MPIR_CVAR_CH4_NETMOD"
SECONDS_TO_RECEIVE = 2.0
TAG = 30_000


def prefer_libfabric(library_version: str) -> None:
    """Before MPI starts on several machines: choose libfabric, if MPICH has both transports."""
    if re.search(r"MPICH Device:\s*ch4:ucx\W+ofi", library_version):
        os.environ.setdefault(NETMOD, "ofi")


def require_sound_transport(team: Comm, whole: Comm) -> None:
    """Refuse to share a mesh within a `team` where that would hang. Collective over `whole`."""
    if whole.allreduce(int(not _receives_from_any_source(team))):
        raise CollectiveError(
            "this MPI library loses messages between machines, so a mesh that they share would "
            f"hang. With MPICH, set {NETMOD}=ofi before the job starts"
        )


def _receives_from_any_source(comm: Comm) -> bool:
    from mpi4py import MPI

    if len(set(comm.allgather(MPI.Get_processor_name()))) == 1:
        return True
    sent = comm.Isend(b"x", (comm.rank + 1) % comm.size, TAG)
    comm.Probe((comm.rank - 1) % comm.size, TAG)
    received = comm.Irecv(bytearray(1), MPI.ANY_SOURCE, TAG)
    deadline = time.monotonic() + SECONDS_TO_RECEIVE
    while not (done := received.Test()) and time.monotonic() < deadline:
        time.sleep(0.001)
    sent.Wait()
    return done
