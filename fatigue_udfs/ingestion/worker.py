"""A Python process of its own for tasks that read raw files, whose death the caller survives."""

import atexit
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

from fatigue_udfs.errors import FleetFatigueError

WORKER_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    "OMP_NUM_THREADS": "1",
}
"""Workers keep freed buffers, or a fifth of their time goes to page faults."""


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


class _Worker:
    """The process starts when it is first needed, and is kept for later calls."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self.stop)

    def start(self) -> "subprocess.Popen[bytes]":
        if not self._process or self._process.poll() is not None:
            self.stop()
            search_path = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=WORKER_ENVIRONMENT | dict(os.environ) | {"PYTHONPATH": search_path},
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
        request = pickle.dumps((WORKER_ENVIRONMENT | dict(os.environ), pickle.dumps(function)))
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


def serve() -> None:
    """The process's own side: answer calls until the caller goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
    with suppress(OSError):  # if the machine runs out of memory, Linux is to end this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    answers, requests = os.fdopen(os.dup(1), "wb"), queue.Queue[Any]()
    os.dup2(2, 1)  # what a library prints must not get among the answers
    threading.Thread(target=_take_requests, args=[sys.stdin.buffer, requests], daemon=True).start()
    while True:
        environment, function = requests.get()
        os.environ.clear()
        os.environ.update(environment)
        answers.write(_answer(function))
        answers.flush()
