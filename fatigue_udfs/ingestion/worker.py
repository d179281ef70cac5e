"""A Python process of its own for tasks that read raw files, whose death the caller survives."""

import atexit
import ctypes
import gc
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from fatigue_udfs.errors import FleetFatigueError

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt


def keep_freed_memory() -> None:
    """Let a worker use its buffers again, or a fifth of its time goes to page faults."""
    with suppress(AttributeError, OSError, TypeError):  # a system without glibc
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 256 << 20)
        pa.set_memory_pool(pa.system_memory_pool())


class WorkerLostError(Exception):
    """A task ended its process, or raised an error that none of our code expects.

    `exit_code` is the process's, and negative for a signal. It is None after an error.
    """

    def __init__(
        self, exit_code: int | None, error: str = "", trace: str = "", out_of_memory: bool = False
    ) -> None:
        super().__init__(exit_code, error, trace, out_of_memory)
        self.exit_code, self.error, self.trace = exit_code, error, trace
        self.is_out_of_memory = out_of_memory


class _Fork:
    """A copy of this process that serves calls, with as much of a `Popen` as `_Worker` uses."""

    def __init__(self) -> None:
        (their_input, our_output), (our_input, their_output) = os.pipe(), os.pipe()
        self._process = multiprocessing.get_context("fork").Process(
            target=self._serve, args=(their_input, their_output, our_input, our_output)
        )
        self._process.start()
        os.close(their_input)
        os.close(their_output)
        self.stdin, self.stdout = os.fdopen(our_output, "wb"), os.fdopen(our_input, "rb")
        self.kill = self._process.kill

    @staticmethod
    def _serve(requests: int, answers: int, *other_ends: int) -> None:
        for end in other_ends:
            os.close(end)
        serve(requests, answers)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if self._process.exitcode is None:
            raise subprocess.TimeoutExpired("the worker", timeout or 0)
        return self._process.exitcode


class _Worker:
    """The process starts when it is first needed, and is kept for later calls."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | _Fork | None = None
        self._lock = threading.Lock()
        atexit.register(self.stop)

    def fork(self) -> None:
        if sys.platform == "linux" and threading.active_count() == 1 and not self._process:
            gc.freeze()
            self._process = _Fork()
            atexit.register(self.stop)  # before multiprocessing's own handler waits for it

    def start(self) -> "subprocess.Popen[bytes] | _Fork":
        if not self._process or self._process.poll() is not None:
            self.stop()
            search_path = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": search_path},
            )
        return self._process

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if not process:
            return None
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):
            return process.wait(5)
        process.kill()
        return process.wait()

    def call(self, function: Callable[[], Any]) -> Any:
        request = pickle.dumps((dict(os.environ), pickle.dumps(function)))
        with self._lock:
            process = self.start()
            assert process.stdin
            assert process.stdout
            try:
                process.stdin.write(request)
                process.stdin.flush()
                error, result = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                raise WorkerLostError(self.stop()) from None
            except BaseException:
                self.stop()
                raise
            if isinstance(error, WorkerLostError):
                self.stop()  # after running out of memory, say, it cannot be trusted
        if error:
            raise error
        return result


_worker = _Worker()

fork_worker = _worker.fork
"""Start the process as a copy of this one, which spares it a second of loading libraries.

It is for a program that has loaded them and done nothing else. A later process starts afresh.
"""

call_in_worker = _worker.call
"""The result of a function that can be pickled. Our own errors and OSError come as they are."""


def _take_requests(source: BinaryIO, requests: "queue.Queue[Any]") -> None:
    """When the caller ends, however it does, the pipe closes and this process ends at once."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(source))
    os._exit(0)


def _answer(function: bytes) -> bytes:
    try:
        return pickle.dumps((None, pickle.loads(function)()))
    except (FleetFatigueError, OSError) as error:
        return pickle.dumps((error, None))
    except Exception as error:
        said, trace = f"{type(error).__name__}: {str(error)[:200]}", traceback.format_exc()
        lost = WorkerLostError(None, said, trace, isinstance(error, MemoryError))
        return pickle.dumps((lost, None))


def serve(request_pipe: int = 0, answer_pipe: int = 1) -> None:
    """The process's own side: answer calls until the caller goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
    with suppress(OSError):  # if the machine runs out of memory, Linux is to end this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    keep_freed_memory()
    answers, requests = os.fdopen(os.dup(answer_pipe), "wb"), queue.Queue[Any]()
    os.dup2(2, 1)  # what a library prints must not get among the answers
    source = os.fdopen(request_pipe, "rb")
    threading.Thread(target=_take_requests, args=[source, requests], daemon=True).start()
    while True:
        environment, function = requests.get()
        os.environ.clear()
        os.environ.update(environment)
        answers.write(_answer(function))
        answers.flush()
