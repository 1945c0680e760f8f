"""Sharing a job's pieces among threads, inside compiled code.

The leader posts a job and takes pieces until none is left, and any other thread that is there
takes some too. So the leader never waits for one that is late or absent. ``board`` is an int64
vector of `BOARD` zeros, whose counters only rise.
"""

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline
from smckit._kernels.pointers import atomic_add, atomic_read, atomic_replace, call_with_word

# The counters lie on different cache lines. `SLEEP` is the address of the C library's usleep.
POSTED, TAKEN, DONE, JOB, DISMISSED, SLEEP, BOARD = 0, 8, 16, 24, 32, 33, 40
_PATIENCE = 200_000  # looks at the board, about a tenth of a millisecond, before naps begin


@inline
def post(board: Array, job: int, n_pieces: int) -> None:
    """Offer a job. Every job on one board has the same number of pieces."""
    board[JOB] = job
    atomic_add(board, POSTED, n_pieces)


@inline
def claim(board: Array, n_pieces: int) -> int:
    """A piece that is now this thread's to do and then `finish`, or -1 if none is left."""
    ticket = atomic_read(board, TAKEN)
    while ticket < atomic_read(board, POSTED):
        if atomic_replace(board, TAKEN, ticket, ticket + 1):
            return ticket % n_pieces
        ticket = atomic_read(board, TAKEN)
    return -1


@inline
def finish(board: Array) -> None:
    """Report one piece."""
    atomic_add(board, DONE, 1)


@inline
def idle(board: Array, looks: int) -> int:
    """Count one fruitless look, and nap if there have been many."""
    if looks > _PATIENCE and board[SLEEP]:
        call_with_word(board[SLEEP], 20)
    return looks + 1


@inline
def wait(board: Array) -> None:
    """Until every piece is done."""
    looks = 0
    while atomic_read(board, DONE) < board[POSTED]:
        looks = idle(board, looks)
