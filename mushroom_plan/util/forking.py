"""Start and kill child processes for `workers.py`: by a plain fork, or through a fork server.

A fork copies only the calling thread. A lock that another thread holds, such as that of a module being imported,
stays locked for ever in the child. So a program with busy threads leaves its forking to a fork server: a fresh
interpreter with one thread, to which the child's work is sent as a pickle.
"""

import atexit
import contextlib
import gc
import os
import pickle
import signal
import socket
import stat
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection, wait
from types import FrameType
from typing import NoReturn

from ..errors import InputError

Main = Callable[[Connection], None]  # what a child runs; it is given its end of the connection to the parent

UNLOADABLE = 75  # the exit code of a child that could not unpickle its work
_PACKAGE = __name__.partition(".")[0]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A child runs code of these packages, so it may need any lock that they hold.
_SHARED_CODE = {_PACKAGE, "importlib", "_frozen_importlib", "numpy", "scipy", "astropy", "astroplan", "matplotlib"}
_PARENT_CHECK_S = 0.1
_SERVER_PATIENCE_S = 10.0


@dataclass(frozen=True)
class Child:
    """A running process. `end` kills it, and returns its exit code: minus the signal's number, or None if unknown."""

    connection: Connection
    end: Callable[[], int | None]


class _ThisProcess:
    """What a process must not hand on to its children."""

    def __init__(self) -> None:
        self.is_child = False
        self.server: ForkServer | None = None
        self.server_lock = threading.Lock()


_process = _ThisProcess()
os.register_at_fork(after_in_child=partial(_ThisProcess.__init__, _process))


def start(main: Main) -> Child:
    """Run `main` in a child: forked from this process if that is safe, and otherwise from a shared fork server."""
    if _may_fork():
        child = _fork(main)
        if _may_fork():  # no other thread set to work just before the fork
            return child
        child.end()
        child.connection.close()
    with _process.server_lock:
        if _process.server is None or not _process.server.is_alive:
            _process.server = ForkServer()
            atexit.register(_process.server.close)
        server = _process.server
    return server.start(main, preload=True)


def _may_fork() -> bool:
    """Whether this is the main thread, and no other is running code that a child might share a lock with."""
    if _process.is_child:
        return True
    if threading.current_thread() is not threading.main_thread():
        return False
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return all(_SHARED_CODE.isdisjoint(_packages_in_stack(frame)) for frame in frames.values())


def _packages_in_stack(frame: FrameType | None) -> Iterator[str]:
    while frame is not None:
        yield str(frame.f_globals.get("__name__")).partition(".")[0]
        frame = frame.f_back


def _fork(main: Main) -> Child:
    ours, theirs = socket.socketpair()
    with ours, theirs:
        pid = _fork_with(main, theirs.fileno(), own_group=False)
        return Child(_connection(ours), partial(_kill_and_reap, pid))


def _connection(end: socket.socket) -> Connection:
    end.setblocking(True)  # whatever default time-out the program has set
    return Connection(end.detach())


def _fork_with(main: Main, descriptor: int, own_group: bool) -> int:
    parent = os.getpid()
    with warnings.catch_warnings(category=DeprecationWarning, action="ignore"):  # of idle threads
        pid = os.fork()
    if pid == 0:
        _be_child(main, descriptor, parent, own_group)
    return pid


def _be_child(main: Main, descriptor: int, parent: int, own_group: bool) -> NoReturn:
    code = 1
    try:
        _process.is_child = True
        if own_group:
            os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _drop_inherited_channels(keep=descriptor)
        threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
        os.set_blocking(descriptor, True)
        connection = Connection(descriptor)  # it stays open until the exit code is set
        main(connection)
        code = 0
    finally:
        os._exit(code)


def _drop_inherited_channels(keep: int) -> None:
    """Let go of the parent's pipes and sockets, or their other ends would not see them close.

    Standard output goes too: some solvers print, and it is for results.
    """
    nowhere = os.open(os.devnull, os.O_RDWR)
    if keep != 1:
        os.dup2(nowhere, 1)
    with contextlib.suppress(FileNotFoundError):
        for descriptor in set(map(int, os.listdir("/dev/fd"))) - {0, 1, 2, keep}:
            with contextlib.suppress(OSError):  # one of them was the listing's own
                mode = os.fstat(descriptor).st_mode
                if stat.S_ISSOCK(mode) or stat.S_ISFIFO(mode):
                    os.dup2(nowhere, descriptor, inheritable=False)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_S)
    _kill(os.getpid())


def _kill(pid: int) -> None:
    """Kill a process, and its process group if it leads one."""
    for send in (os.killpg, os.kill):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            send(pid, signal.SIGKILL)


def _kill_and_reap(pid: int) -> int | None:
    _kill(pid)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    except ChildProcessError:  # the program reaps its own children
        return None


class ForkServer:
    """A fresh interpreter that forks children on request, from any thread. It and they end when this process does.

    `setup` runs in the server once, so that every child inherits what it imports or opens. Children get
    `environment`, or else this process's as it is when each starts.
    """

    def __init__(self, setup: Callable[[], None] | None = None, environment: Mapping[str, str] | None = None) -> None:
        import subprocess

        self._environment = os.environ if environment is None else environment
        self._owner = os.getpid()
        self._request_lock = threading.Lock()
        self._is_ready = False
        self._line, theirs = socket.socketpair()
        self._line.setblocking(True)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve({theirs.fileno()})"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**self._environment, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(_search_path())},
                start_new_session=True,
            )
        self._messages = _connection(self._line.dup())
        self._messages.send(setup)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def wait_until_ready(self, timeout_s: float) -> bool:
        """Whether `setup` is done. Raises its InputError if it had one, and EOFError if the server has died."""
        try:
            if not self._is_ready and self._messages.poll(timeout_s):
                if refusal := self._messages.recv():
                    raise InputError(refusal)
                self._is_ready = True
        except OSError as error:
            raise EOFError from error
        if self._is_ready and not self.is_alive:
            raise EOFError
        return self._is_ready

    def start(self, main: Main, preload: bool = False) -> Child:
        """With `preload`, the server first imports those of our modules that this process has, so no child need."""
        import cloudpickle

        try:
            work = cloudpickle.dumps(main)
        except Exception as error:
            raise pickle.PicklingError(str(error)) from error
        modules = [name for name in sys.modules.copy() if preload and name.startswith(f"{_PACKAGE}.")]
        data, their_data = socket.socketpair()
        control, their_control = socket.socketpair()
        with data, control:
            with their_data, their_control, self._request_lock:
                socket.send_fds(self._line, [b"+"], [their_data.fileno(), their_control.fileno()])
                self._messages.send([name for name in modules if not name.endswith("__main__")])
            connection = _connection(data)
            connection.send((_working_folder(), {**self._environment, **_ONE_THREAD}, _search_path(), work))
            return Child(connection, partial(_ask_to_end, _connection(control)))

    def close(self) -> None:
        """End the server and its children."""
        import subprocess

        if os.getpid() != self._owner:
            return
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        try:
            self._process.wait(_SERVER_PATIENCE_S if self._is_ready else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        with self._request_lock:
            self._line.close()
            self._messages.close()


def _working_folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:  # a service may outlive the folder that it was started in
        return os.sep


def _search_path() -> list[str]:
    return [os.path.join(_working_folder(), folder) for folder in sys.path]


def _ask_to_end(control: Connection) -> int | None:
    with control, contextlib.suppress(EOFError, OSError):
        control.send(None)
        if control.poll(_SERVER_PATIENCE_S):
            return control.recv()
    return None


def _serve(descriptor: int) -> None:
    """The fork server. Each request brings two sockets: one for the child's data, and one to ask for its end."""
    line = socket.socket(fileno=descriptor)
    messages = _connection(line.dup())
    children: dict[Connection, int] = {}
    try:
        _set_up(messages)
        while True:
            for ready in wait([line, *children]):
                if isinstance(ready, Connection):
                    code = _kill_and_reap(children.pop(ready))
                    with ready, contextlib.suppress(EOFError, OSError):
                        ready.recv()
                        ready.send(code)
                else:
                    control, pid = _fork_on_request(line, messages)
                    children[control] = pid
    except (EOFError, ConnectionError):
        pass  # the program has gone
    finally:
        for pid in children.values():
            _kill_and_reap(pid)


def _set_up(messages: Connection) -> None:
    try:
        if setup := messages.recv():
            setup()
    except InputError as error:
        messages.send(str(error))
        raise EOFError from error
    gc.freeze()  # or each child would copy every page that the collector visits
    messages.send(None)


def _fork_on_request(line: socket.socket, messages: Connection) -> tuple[Connection, int]:
    descriptors = socket.recv_fds(line, 1, 2)[1]
    if not descriptors:
        raise EOFError
    data, control = descriptors
    for name in messages.recv():
        with contextlib.suppress(ImportError):
            import_module(name)
    pid = _fork_with(_load_and_run, data, own_group=True)
    os.close(data)
    return Connection(control), pid


def _load_and_run(connection: Connection) -> None:
    os.set_inheritable(connection.fileno(), False)
    folder, environment, search_path, work = connection.recv()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = search_path
    try:
        main = pickle.loads(work)
    except Exception:
        os._exit(UNLOADABLE)
    main(connection)
