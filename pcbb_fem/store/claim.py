"""Taking a folder for one run at a time."""

import errno
import fcntl
import os
import time
from pathlib import Path
from typing import BinaryIO

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.files import discard, partial, write_at
from pcbb_fem.store.housekeeping import part_files, replaceable_files
from pcbb_fem.store.manifest import MANIFEST, PART_FILES, PART_STEP, VISIBLE_FILES

LOCK = ".pcbb-lock"
# The ranks of a job that was just killed may take a moment to go.
PATIENCE_SECONDS = 2.0


def claim(folder: Path, source: str | None, *, writes_part: bool) -> BinaryIO:
    """Make sure that a run can write to ``folder`` and harms nothing there.

    Args:
        folder: The output folder.
        source: The real path of the run's input file, if it has one.
        writes_part: Whether the run is to write a verified part's files.

    Returns:
        The lock, held until it is closed or the process ends, however it ends.
    """
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"Cannot use {folder} for output: {path} is a file. Give the path of a folder.")
    _protect_users_files(folder, source, writes_part)
    folder.mkdir(parents=True, exist_ok=True)
    lock = (folder / LOCK).open("ab")
    try:
        _acquire(lock, folder)
        _try_writing(partial(folder / MANIFEST))
    except BaseException:
        lock.close()
        raise
    return lock


def _protect_users_files(folder: Path, source: str | None, writes_part: bool) -> None:
    foreign = [name for name in VISIBLE_FILES if os.path.lexists(folder / name)]
    if foreign and not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder} is not a pcbb_fem result, and a run would overwrite its {', '.join(foreign)}. "
            "Move that away, or choose another folder."
        )
    if source in [os.path.realpath(path) for path in replaceable_files(folder)]:
        raise InputError(
            f"The input {source} belongs to a result in {folder}, which this run would replace. "
            "Copy it elsewhere, or choose another folder."
        )
    ours = (*part_files(folder), PART_STEP)  # a run leaves a STEP file of the user's alone, and says so
    foreign = [name for name in PART_FILES if name not in ours and os.path.lexists(folder / name)]
    if foreign and writes_part:
        raise InputError(
            f"A verified part would overwrite {', '.join(foreign)} in {folder}, which no run wrote there. "
            "Move that away, or choose another folder."
        )


def _acquire(lock: BinaryIO, folder: Path) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                raise InputError(
                    f"Another run is writing to {folder}. Wait for it or stop it, or choose another folder."
                ) from None
            time.sleep(0.05)
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                return None  # cluster file systems are often mounted without locks
            raise


def _try_writing(path: Path) -> None:
    try:
        with path.open("wb") as file:
            write_at(file.fileno(), b"\n", 0)
    finally:
        discard(path)
