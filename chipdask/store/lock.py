"""One writer per result folder, and no lock that outlives its run."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from chipdask.store.folder import Folder
from chipdask.store.lease import Lease, held_by_another

_LOCK = ".chipdask.lock"


@contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Hold the folder, and yield a check that raises if the hold has been lost since.

    The kernel's lock is exact and dies with its process, so it is used wherever it exists.
    """
    descriptor = _kernel_lock(folder) if folder.is_local else None
    if descriptor is None:
        with Lease(folder) as lease:
            yield lease.confirm
        return
    try:
        yield lambda: None
    finally:
        with suppress(OSError):
            os.unlink(folder.path(_LOCK))
        os.close(descriptor)


def _kernel_lock(folder: Folder) -> int | None:
    if sys.platform == "win32":
        return None
    import fcntl

    path = folder.path(_LOCK)
    while True:
        folder.create()
        with folder.explaining("write to", ""):
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except FileNotFoundError:
                if os.path.lexists(folder.root):
                    raise
                continue  # a failed run has just removed the folder that it made
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                os.close(descriptor)
                if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                    raise held_by_another(folder) from None
                folder.remove(_LOCK)
                return None  # some network filesystems have no locks
            # The last holder unlinks the file as it leaves, and a lock on that one guards nothing.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    return descriptor
            os.close(descriptor)
