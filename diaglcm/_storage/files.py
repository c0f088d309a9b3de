"""Writing and opening the pickle that holds a model or its results."""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from statsmodels.iolib.openfile import get_file_obj

from .._types import Array
from ..exceptions import DataError

PROTOCOL = 4

#: Format 1 pickled arrays, and so names NumPy's private package. NumPy 2 renamed it.
_NUMPY_CORES = ("numpy.core.", "numpy._core.")
_OUR_NUMPY_CORE = "numpy.core." if np.__version__.startswith("1.") else "numpy._core."


def save_file(obj: Any, fname: Any) -> None:
    """Pickle to a path or an open file. If that fails, a file already at the path is unharmed."""
    content = pickle.dumps(obj, PROTOCOL)
    if isinstance(fname, str | Path):
        path = Path(os.path.realpath(fname))  # a link stays a link
        if _is_replaceable(path):
            _replace(path, content)
            return
    with get_file_obj(fname, "wb") as file:
        file.write(content)


def _is_replaceable(path: Path) -> bool:
    """Not so a pipe or a device, nor a file or folder that the user may not write to."""
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        return False
    return path.parent.is_dir() and os.access(path.parent, os.W_OK)


def _replace(path: Path, content: bytes) -> None:
    """Write a draft beside the file, and give it the file's name only once it is whole."""
    draft = path.with_name(f".diaglcm-{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def load_file(fname: Any) -> Any:
    """Unpickle from a path or an open file, whichever NumPy it was written under."""
    with get_file_obj(fname, "rb") as file:
        try:
            return _Unpickler(file).load()
        except (pickle.UnpicklingError, EOFError) as error:
            raise DataError(
                f"{fname!r} is cut short, or is not a pickle ({error}). Give a file that save() "
                "wrote; an open one must be at its start."
            ) from error


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if not module.startswith(_NUMPY_CORES):
            return super().find_class(module, name)
        if name == "_frombuffer":
            return _array_from_buffer
        _, _, submodule = module.split(".", 2)
        return super().find_class(_OUR_NUMPY_CORE + submodule, name)


def _array_from_buffer(
    buffer: Any, dtype: Any, shape: Any, order: Any, axes: tuple[int, ...] | None = None
) -> Array:
    """An array as NumPy pickles it. Only NumPy 2 knows ``axes``, for one that was transposed."""
    flat = np.frombuffer(buffer, dtype)
    if axes is None:
        return flat.reshape(shape, order=order)
    return flat.reshape(shape).transpose(axes)
