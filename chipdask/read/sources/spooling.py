"""Streams can be read only once and by one process, so they are first copied to a file."""

import atexit
import io
import os
import re
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from typing import IO, Any

from chipdask.errors import ChipdaskError, InputError

STANDARD_INPUT = ("-", "/dev/stdin")
# These name one file in this process, and another or none in a worker.
_DESCRIPTOR = re.compile(r"/dev/fd/\d+|/proc/self/fd/\d+")


def scratch_path() -> str:
    """A new file that only this user can read, and that goes when this process ends."""
    descriptor, path = tempfile.mkstemp(prefix="chipdask-input-")
    os.close(descriptor)
    atexit.register(_remove, path, os.getpid())
    return path


def is_stream(source: Any) -> bool:
    if not isinstance(source, str):
        return isinstance(source, io.IOBase)
    if source in STANDARD_INPUT or _DESCRIPTOR.fullmatch(source):
        return True
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(source).st_mode)
    return False


def stream_name(source: Any) -> str:
    if not isinstance(source, str):
        return "the open file"
    return "standard input" if source in STANDARD_INPUT else source


def spool(source: Any) -> str:
    """The path of a copy of standard input, a pipe or an open file."""
    path = scratch_path()
    try:
        with open(path, "wb") as copy:
            if not isinstance(source, str):
                _copy(source, copy)
            elif source not in STANDARD_INPUT:
                with open(source, "rb") as pipe:
                    _copy(pipe, copy)
            elif sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input; give a file instead.")
            else:
                _copy(getattr(sys.stdin, "buffer", sys.stdin), copy)
    except OSError as error:
        _remove(path, os.getpid())
        raise ChipdaskError(
            f"Cannot copy {stream_name(source)} to {os.path.dirname(path)} (which TMPDIR sets): "
            f"{error.strerror or error}."
        ) from None
    return path


def _copy(stream: IO[Any], copy: IO[bytes]) -> None:
    if isinstance(stream, io.TextIOBase):
        copy.writelines(line.encode(errors="surrogateescape") for line in stream)
    else:
        shutil.copyfileobj(stream, copy)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        with suppress(OSError):
            os.remove(path)
