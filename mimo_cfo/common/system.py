"""What differs between Linux, macOS and Windows. No other module asks which system it is on.

This module is imported at every start, so each function imports what only it needs.
"""

import ctypes
import errno
import io
import os
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    import subprocess

NAME = {"win32": "Windows", "darwin": "macOS"}.get(sys.platform, "Linux")
"""Other systems of the Unix kind count as Linux."""

# Files and folders

MOVES_OPEN_FILES = sys.platform != "win32"
"""Whether a file can be renamed or replaced while it is open."""


def cache_folder() -> Path | None:
    """Where this system keeps a user's cache. None if the user has no home."""
    from platformdirs import user_cache_path

    with suppress(RuntimeError):
        folder = user_cache_path("mimo-cfo", appauthor=False)
        return folder if folder.is_absolute() else None
    return None


def private_temporary_folder(name: str, *, create: bool) -> Path | None:
    """A lasting folder among the temporary files, or None if another user could write there."""
    from tempfile import gettempdir

    with suppress(OSError):
        if sys.platform == "win32":  # Each user has a temporary folder of their own.
            return Path(gettempdir(), name)
        folder = Path(gettempdir(), f"{name}-{os.getuid()}")
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and stat.filemode(status.st_mode).endswith("------"):
            return folder
    return None


def release_file_cache(descriptor: int, first_byte: int, n_bytes: int) -> None:
    """Free the memory that holds this part of a file, where the system can be asked to."""
    if sys.platform == "linux":
        with suppress(OSError):  # A pipe has no cache.
            os.posix_fadvise(descriptor, first_byte, n_bytes, os.POSIX_FADV_DONTNEED)


# Pipes


class _HasDescriptor(Protocol):
    def fileno(self) -> int: ...


_Pipe = TypeVar("_Pipe", bound=_HasDescriptor)
_PEEK_INTERVAL_S = 0.001
# Windows's FilePipeLocalInformation, the index of its NamedPipeState, and FILE_PIPE_CLOSING_STATE.
_PIPE_FACTS, _PIPE_STATE, _PIPE_CLOSING = 24, 8, 4


def open_pipe(path: Path | None, buffer_bytes: int) -> int:
    """Open a FIFO without waiting for its writer, or with no path standard input, to read bytes."""
    if sys.platform == "win32":
        import msvcrt

        descriptor = os.open(path, os.O_RDONLY) if path else os.dup(0)
        msvcrt.setmode(descriptor, os.O_BINARY)
        return descriptor
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK) if path else os.dup(0)
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # It is a file or a device.
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, buffer_bytes)
    return descriptor


def readable(pipes: Sequence[_Pipe], wait_s: float) -> list[_Pipe]:
    """The pipes that can be read without waiting. If none can, it waits `wait_s` at most."""
    if sys.platform == "win32":  # Its `select` takes only sockets.
        from _winapi import PeekNamedPipe
        from msvcrt import get_osfhandle

        ready = []
        for pipe in pipes:
            with suppress(OSError):  # It has ended, or is a file. A read will not wait either way.
                if not PeekNamedPipe(get_osfhandle(pipe.fileno()))[0]:
                    continue
            ready.append(pipe)
        time.sleep(0 if ready else min(wait_s, _PEEK_INTERVAL_S))
        return ready
    import select

    return select.select(pipes, [], [], wait_s)[0]


def reader_has_gone(pipe: int, wait_s: float) -> bool:
    """Whether nobody reads what is written to this pipe any more. It waits `wait_s` at most."""
    if sys.platform == "win32":
        from msvcrt import get_osfhandle

        time.sleep(wait_s)
        status, facts = (ctypes.c_void_p * 2)(), (ctypes.c_uint32 * 10)()
        ctypes.WinDLL("ntdll").NtQueryInformationFile(
            ctypes.c_void_p(get_osfhandle(pipe)), status, facts, ctypes.sizeof(facts), _PIPE_FACTS
        )
        return facts[_PIPE_STATE] == _PIPE_CLOSING
    import select

    poller = select.poll()
    poller.register(pipe, select.POLLERR | select.POLLHUP)
    return bool(poller.poll(1000 * wait_s))


def is_broken_pipe(error: OSError) -> bool:
    """Whether a write failed because the reader has gone. Windows calls that a bad argument."""
    return error.errno == errno.EPIPE or (sys.platform == "win32" and error.errno == errno.EINVAL)


def write_utf8_to_pipes() -> None:
    """Windows would write redirected output in a code page, which lacks some of our symbols."""
    for stream in (sys.stdout, sys.stderr):
        if sys.platform == "win32" and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=stream.errors)


# Processes and threads

MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize
"""In one pool of processes. Windows cannot wait for more at once."""
INTERRUPTION = signal.SIGTERM if sys.platform == "win32" else signal.SIGINT
"""The signal that stops a child process. Windows can send Ctrl-C only to a whole console."""
_LOWEST_PRIORITY = 19
_MAY_SET_INFORMATION, _IDLE_PRIORITY_CLASS = 0x200, 0x40
_CTRL_C_EVENT, _CTRL_BREAK_EVENT = 0, 1
_CLOSING_S = 20  # Windows ends the process sooner than this after its console closes.

if sys.platform == "win32":
    _kernel32 = ctypes.WinDLL("kernel32")
    c_library = ctypes.CDLL("ucrtbase")
    busy_time_s = time.perf_counter  # Its count of a thread's CPU time moves in steps of 16 ms.
    DETACHED: dict[str, Any] = {"creationflags": 0x08000000}  # CREATE_NO_WINDOW
else:
    c_library = ctypes.CDLL(None)
    """The C runtime, with `malloc` and `memcpy`."""
    busy_time_s = time.thread_time
    """A clock for the time that this thread spends on a piece of work."""
    DETACHED: dict[str, Any] = {"start_new_session": True}
    """Keywords of `subprocess.Popen` for a child that Ctrl-C does not reach."""


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lower_priority(process_id: int) -> None:
    """Let a process run only on time that others leave."""
    if sys.platform == "win32":
        _kernel32.OpenProcess.restype = ctypes.c_void_p
        process = ctypes.c_void_p(_kernel32.OpenProcess(_MAY_SET_INFORMATION, False, process_id))
        _kernel32.SetPriorityClass(process, _IDLE_PRIORITY_CLASS)
        _kernel32.CloseHandle(process)
    else:
        with suppress(OSError):  # It has ended.
            os.setpriority(os.PRIO_PROCESS, process_id, _LOWEST_PRIORITY)


def kill_detached(process: "subprocess.Popen[bytes]") -> None:
    """End a child that was started `DETACHED` and, except on Windows, what it has started."""
    with suppress(OSError):  # It has just ended.
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def limit_process(**limits: int) -> None:
    """Lower limits of this process where it has them: `AS` and `CORE` in bytes, `CPU` in s."""
    if sys.platform != "win32":
        import resource

        for name, most in limits.items():
            with suppress(ValueError, OSError):  # The limit is lower already, or macOS lacks it.
                resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (most, most))


def address_space_bytes() -> int | None:
    """The limit that `ulimit -v` sets, if there is one."""
    if sys.platform == "win32":
        return None
    import resource

    most = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if most == resource.RLIM_INFINITY else most


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started in this block ignore Ctrl-C from their first instruction on."""
    if sys.platform == "win32":
        _kernel32.SetConsoleCtrlHandler(None, True)
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if sys.platform == "win32":
            _kernel32.SetConsoleCtrlHandler(None, False)
        else:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


when_console_closes: list[Callable[[], object]] = []
"""What must be done then on Windows, even if the program is busy or carries on after Ctrl-C."""


@cache
def hear_console_close() -> Callable[[int], bool] | None:
    """On Windows, make closing the console act as Ctrl-C. Elsewhere it sends SIGHUP.

    Returns the handler, which the cache keeps alive.
    """
    if sys.platform == "win32":

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handler(event: int) -> bool:
            if event == _CTRL_C_EVENT:
                return False
            signal.raise_signal(signal.SIGINT)
            if event != _CTRL_BREAK_EVENT:
                for step in when_console_closes:
                    step()
                time.sleep(_CLOSING_S)  # Windows would end the process as soon as this returned.
            return True

        _kernel32.SetConsoleCtrlHandler(handler, True)
        return handler
    return None


def lock_across_forks() -> "threading.RLock":
    """A lock that a fork waits for, so that no child finds it held by a thread that it lacks."""
    lock = threading.RLock()
    if sys.platform != "win32":
        # A fork takes the newest locks first. These modules have such locks, which the holder of
        # ours may need, so ours must be newer.
        import concurrent.futures.thread  # noqa: F401
        import logging  # noqa: F401

        release = lock.release
        os.register_at_fork(before=lock.acquire, after_in_parent=release, after_in_child=release)
    return lock


# C libraries


class ThreadSlot:
    """One address from `malloc` for each of the system's threads, freed when that thread ends.

    Machine code can read it, as `get(key)`. Unlike `threading.local`, gevent leaves it alone.
    """

    def __init__(self) -> None:
        self.key = ctypes.c_size_t()
        if sys.platform == "win32":
            self.key.value = _kernel32.FlsAlloc(c_library.free)
            library, names = _kernel32, ("FlsGetValue", "FlsSetValue")
        else:
            c_library.pthread_key_create(ctypes.byref(self.key), c_library.free)
            library, names = c_library, ("pthread_getspecific", "pthread_setspecific")
        # These keep the GIL, since a thread that gives it up may wait long to get it back.
        self.get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)((names[0], library))
        self.set = ctypes.PYFUNCTYPE(None, ctypes.c_size_t, ctypes.c_void_p)((names[1], library))


def find_libraries_in(*folders: Path) -> None:
    """Windows looks for a DLL's own DLLs only where it is told. Elsewhere a library says where."""
    if sys.platform == "win32":
        for folder in filter(Path.is_dir, folders):
            os.add_dll_directory(str(folder))  # for Python's extensions
            os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ.get('PATH', '')}"  # for the rest


def library_file(extension: str, function: str) -> str:
    """The file of the C library from which a loaded Python extension takes this function.

    Raises `AttributeError` if there is none.
    """
    if sys.platform == "win32":  # It does not search the libraries that a library has loaded.
        modules, used = (ctypes.c_void_p * 4096)(), ctypes.c_uint()
        size, name = ctypes.sizeof(modules), ctypes.create_unicode_buffer(32_768)
        _kernel32.K32EnumProcessModules(ctypes.c_void_p(-1), modules, size, ctypes.byref(used))
        for module in map(ctypes.c_void_p, filter(None, modules)):
            if hasattr(ctypes.CDLL(extension, handle=module.value), function):
                _kernel32.GetModuleFileNameW(module, name, len(name))
                return name.value
        raise AttributeError(function)
    found = (ctypes.c_char_p * 4)()  # a `Dl_info`, which begins with the file's name
    c_library.dladdr(ctypes.CDLL(extension)[function], found)
    return os.fsdecode(found[0] or extension)
