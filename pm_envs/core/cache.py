"""A disk cache of machine code that never serves stale or damaged code, and never stops a program.

Numba's own cache watches only the file in which a function is written, and raises when the disk is full or a
file is damaged. This one keeps Numba's choice of folder and its way of saving and loading a function, and
replaces the files. Each signature of a function has one file, which begins with a checksum::

    <module>.<Python version>.<fingerprint of the sources>.<hash of function, signature and processor>.jit

Saving one deletes the module's files with other fingerprints, so old code does not pile up.

Numba has no public way to do this. The private names used here are `FunctionCache`, its `_cache_file`, a
dispatcher's `_cache` and `serialize.dumps`, and pyproject.toml bounds Numba's version for their sake.
"""

import glob
import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from pm_envs.core.sources import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_packages_with_compiled_code: set[str] = set()


def enable_cache(dispatcher: Any) -> None:
    """Cache a function that `numba.njit` has returned. If that cannot be done, each process compiles it."""
    function = dispatcher.py_func
    _packages_with_compiled_code.add(str(function.__module__).partition(".")[0])
    if function.__closure__:  # What it has captured is in no source file.
        return
    with suppress(RuntimeError, OSError):  # No folder is writable, or the function has no file.
        cache = FunctionCache(function)
        cache._cache_file = _Files(dispatcher, Path(cache.cache_path))
        dispatcher._cache = _Forgiving(cache)


class _Forgiving:
    """A cache on which every failure is a miss. Whatever went wrong, compiling gives the right code."""

    def __init__(self, cache: FunctionCache) -> None:
        self._cache = cache
        self.cache_path = cache.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return self._cache.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, machine_code: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(signature, machine_code)

    def flush(self) -> None:
        """Numba calls this to recompile after a global variable has changed, which no file shows."""
        self._cache.disable()


class _Files:
    """The files of one function. Numba's `key` holds the signature, the processor and a hash of bytecode."""

    def __init__(self, dispatcher: Any, folder: Path) -> None:
        self._function = dispatcher.py_func
        self._options = sorted(dispatcher.targetoptions.items())
        self._folder = folder
        self._module_prefix = (
            f"{Path(self._function.__code__.co_filename).stem}.{sys.implementation.cache_tag}."
        )

    def load(self, key: tuple[Any, ...]) -> Any:
        path = self._path(key)
        if path is None or not path.exists():
            return None
        content = path.read_bytes()
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        # Damaged machine code would crash the process, where no `except` can help.
        return pickle.loads(pickled) if checksum == _checksum(path, pickled) else None

    def save(self, key: tuple[Any, ...], machine_code: Any) -> None:
        path = self._path(key)
        if path is None:
            return
        self._delete_outdated()
        pickled = dumps(machine_code)
        temporary = path.with_suffix(f".{uuid.uuid4().hex[:8]}.jit")
        try:
            temporary.write_bytes(_checksum(path, pickled) + pickled)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    @cached_property
    def _current_prefix(self) -> str | None:
        """How the names of up-to-date files begin. It is found at the first call, to keep imports quick."""
        if "__file__" not in self._function.__globals__:
            return None
        sources = fingerprint(self._function.__globals__, _packages_with_compiled_code)
        if sources is None:
            return None
        return f"{self._module_prefix}{_short_hash(sources, numba.__version__)}."

    def _path(self, key: tuple[Any, ...]) -> Path | None:
        """The file for this key, or None if the code must not be cached."""
        signature, *machine_and_bytecode = key
        arguments = _described(signature)
        takes_a_function = " at 0x" in arguments  # Its address would name a new file in every process.
        if self._current_prefix is None or takes_a_function:
            return None
        function = self._function.__qualname__, self._function.__code__.co_firstlineno, self._options
        return (
            self._folder
            / f"{self._current_prefix}{_short_hash(function, arguments, machine_and_bytecode)}.jit"
        )

    def _delete_outdated(self) -> None:
        for path in self._folder.glob(f"{glob.escape(self._module_prefix)}*.jit"):
            if not path.name.startswith(str(self._current_prefix)):
                with suppress(OSError):
                    path.unlink()


def _described(argument_type: Any) -> str:
    """Numba types as text, with the field names of named tuples, which Numba's own text leaves out."""
    if isinstance(argument_type, tuple):
        return ", ".join(_described(member) for member in argument_type)
    if isinstance(argument_type, numba.types.BaseTuple):
        numba_tuple: Any = argument_type
        return f"{numba_tuple}{getattr(numba_tuple, 'fields', '')}({_described(tuple(numba_tuple))})"
    return str(argument_type)


def _short_hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _checksum(path: Path, pickled: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + pickled).digest()
