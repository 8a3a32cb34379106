"""Writing files so that nothing is lost."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

_SCRATCH_NAME_LENGTH = 50  # A scratch file's name must fit wherever the real name does.


def write_atomically(path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool = False) -> None:
    """Write the whole content or nothing.

    The content goes to a scratch file in the same folder, which then takes the file's name. If anything
    fails, an earlier file of that name stays as it was, and the scratch file is removed.

    Args:
        path: The file to write. Missing folders are made.
        content: Bytes, or text, which is written as UTF-8.
        overwrite: Whether an existing file may be replaced.

    Raises:
        FileExistsError: If the file exists and `overwrite` is false.
        OSError: If the file cannot be written, as on a full disk. The message begins with `path`.
    """
    path = Path(path)
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; choose another name, or ask to overwrite it")
    try:
        _write_and_rename(path, content.encode("utf-8") if isinstance(content, str) else content)
    except OSError as error:  # It names the scratch file, or no file at all.
        named = type(error)(f"{path}: cannot be written: {error.strerror or error}")
        named.errno = error.errno
        raise named from error


def _write_and_rename(path: Path, content: bytes) -> None:
    with suppress(FileExistsError):  # A file in the folder's place gets a clearer error from `open`.
        path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.parent / f".{path.name[:_SCRATCH_NAME_LENGTH]}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        with suppress(OSError):  # It is gone if all went well, and this must not hide the first error.
            scratch.unlink()
