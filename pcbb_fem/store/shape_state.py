"""The shape stage's state, as one file beside the part that it has come to."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.store.manifest import FORMAT, NewerFormatError


def encode_state(data: Any, arrays: dict[str, np.ndarray]) -> bytes:
    """Plain data and named arrays as an ``.npz`` file."""
    text = json.dumps({"format": FORMAT, "data": data}, default=lambda value: value.tolist())
    out = io.BytesIO()
    np.savez(out, allow_pickle=False, json=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return out.getvalue()


def read_state(path: Path) -> tuple[Any, dict[str, np.ndarray]] | None:
    """What ``encode_state`` wrote, or None if there is no such file."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        content = json.loads(arrays.pop("json").tobytes())
        newer, data = content["format"] > FORMAT, content["data"]
    except FileNotFoundError:
        return None
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged or unreadable ({error}). Delete it to shape the part anew."
        ) from error
    if newer:
        raise NewerFormatError(f"{path} has a newer format than this release. Upgrade pcbb_fem.")
    return data, arrays
