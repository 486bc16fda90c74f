"""Keeping the previous result, and deleting what no run needs. Only our own names are touched."""

import itertools
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.files import PARTIAL, discard, partial, publish
from pcbb_fem.store.manifest import (
    DATA_FILE,
    DATA_FOLDER,
    INDEX,
    MANIFEST,
    PART_FILES,
    PART_STEP,
    REPORT,
    SHAPE_STATE,
    STEP_HEADER,
    SUMMARY,
    VISIBLE_FILES,
    Manifest,
)

PREVIOUS = "previous"


def set_aside(folder: Path, new_run: Manifest) -> None:
    """Give the run in ``folder`` a second home in ``previous``, unless a better one lives there.

    Hard links take no room and no time, and leave the folder whole until the new run replaces it.
    """
    if any(_worth(kept) > _worth(folder) for kept in _kept_runs(folder)):
        return
    staging = partial(folder / PREVIOUS)
    _delete_run(staging)
    staging.mkdir(exist_ok=True)
    try:
        for path in [
            *(folder / name for name in (*VISIBLE_FILES, *part_files(folder))),
            *_data_files(folder),
        ]:
            if path.is_file() and path.parent.name != new_run.data:
                _link(path, staging / path.relative_to(folder))
        if manifest := _readable_manifest(folder):
            publish({staging / MANIFEST: replace(manifest, set_aside=True).encode()})
            for kept in _kept_runs(folder):
                _delete_run(kept)
        else:  # without its manifest we cannot vouch for it, so it is the user's to delete
            _link(folder / MANIFEST, staging / MANIFEST)
        names = itertools.chain([PREVIOUS], (f"{PREVIOUS}-{number}" for number in itertools.count(2)))
        os.replace(staging, next(folder / name for name in names if _is_vacant(folder / name)))
    except OSError:
        _delete_run(staging)
        raise


def part_files(run: Path) -> tuple[str, ...]:
    """The names of a verified part's files, if our state or report is there. Else they are the user's.

    A STEP file is ours only if it says so itself.
    """
    if not (run / SHAPE_STATE).exists() and b'name="generator" content="pcbb_fem"' not in _head(run / REPORT):
        return ()
    return tuple(name for name in PART_FILES if name != PART_STEP or STEP_HEADER in _head(run / name))


def replaceable_files(folder: Path) -> list[Path]:
    """The visible files of the results in ``folder``, which a new run there deletes in the end."""
    return [
        run / name for run in (folder, *_kept_runs(folder)) for name in (*VISIBLE_FILES, *part_files(run))
    ]


def drop_previous(folder: Path) -> None:
    """Delete the result that was set aside, and any that a killed run had begun to set aside."""
    for kept in (*_kept_runs(folder), partial(folder / PREVIOUS)):
        _delete_run(kept)


def sweep(folder: Path, needed: set[str]) -> None:
    """Delete our data files other than the ``needed``, and whatever a killed run left half written."""
    for path in _data_files(folder):
        if f"{path.parent.name}/{path.name}" not in needed:
            discard(path)
    for name in (MANIFEST, *VISIBLE_FILES, *PART_FILES):
        discard(partial(folder / name))
    for data in _data_folders(folder):
        with suppress(OSError):
            data.rmdir()


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(200)
    return b""


def _worth(run: Path) -> tuple[int, int]:
    """A finished run beats an unfinished one, and of two unfinished ones the longer wins."""
    manifest = _readable_manifest(run)
    if not (run / INDEX).exists():
        return 0, 0
    if (run / SUMMARY).exists():
        return 2, 0
    return 1, manifest.steps[-1].iteration if manifest and manifest.steps else 0


def _kept_runs(folder: Path) -> list[Path]:
    # A copy that the user made, such as previous-best, is not ours to delete.
    numbered = [path for path in folder.glob(f"{PREVIOUS}-*") if path.name[len(PREVIOUS) + 1 :].isdigit()]
    return [
        path
        for path in (folder / PREVIOUS, *numbered)
        if not path.is_symlink() and (manifest := _readable_manifest(path)) and manifest.set_aside
    ]


def _is_vacant(path: Path) -> bool:
    return not os.path.lexists(path) or (path.is_dir() and not path.is_symlink() and not any(path.iterdir()))


def _delete_run(run: Path) -> None:
    """The index goes first and the manifest last, so that a remnant is known as worthless and ours."""
    for name in (*VISIBLE_FILES, *part_files(run)):
        discard(run / name)
    sweep(run, set())
    discard(run / MANIFEST)
    with suppress(OSError):
        run.rmdir()


def _readable_manifest(run: Path) -> Manifest | None:
    try:
        return Manifest.read(run)
    except InputError:
        return None


def _data_folders(run: Path) -> list[Path]:
    return [path for path in run.glob("*") if DATA_FOLDER.fullmatch(path.name) and not path.is_symlink()]


def _data_files(run: Path) -> list[Path]:
    paths = [path for data in _data_folders(run) for path in data.glob("*")]
    return [path for path in paths if DATA_FILE.fullmatch(path.name) or path.name.endswith(PARTIAL)]


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
