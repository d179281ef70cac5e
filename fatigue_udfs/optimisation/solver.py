"""An external solver, run once per point, with no shell and a time limit."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from fatigue_udfs.errors import ConfigError, DataError


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return file.read().decode(errors="replace").strip()


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End the solver with whatever it has started."""
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class Solver:
    """Gets the variables as JSON on standard input, and in place of `{name}` in its arguments.

    The last line that it prints is a JSON object of responses, or one number.
    """

    def __init__(self, command: Sequence[str], folder: Path, timeout_s: float) -> None:
        self._command, self._folder, self._timeout_s = command, folder, timeout_s
        self._running: set[subprocess.Popen[bytes]] = set()

    def stop(self) -> None:
        """End the runs in progress. In sessions of their own, they do not hear Ctrl-C."""
        for process in list(self._running):
            _kill(process)

    def _wait(self, process: subprocess.Popen[bytes], given: bytes) -> None:
        self._running.add(process)
        try:
            process.communicate(given, self._timeout_s)
        except subprocess.TimeoutExpired:
            raise DataError(
                f"{self._command[0]} was stopped after {self._timeout_s:g} s. Raise "
                "`model.timeout_s` if it needs longer."
            ) from None
        finally:
            if process.poll() is None:
                _kill(process)
                process.wait()
            self._running.discard(process)

    def __call__(self, variables: Mapping[str, float]) -> Any:
        """What the solver prints last for this point."""
        fields = {"python": sys.executable, **{name: repr(x) for name, x in variables.items()}}
        arguments = [
            re.sub(r"\{([^{}]+)\}", lambda match: fields.get(match[1], match[0]), argument)
            for argument in self._command
        ]
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=self._folder,
                    stdin=subprocess.PIPE,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                raise ConfigError(
                    f"model.command: {arguments[0]} cannot be started in {self._folder}: "
                    f"{error.strerror}. Give the program first, then each argument on its own."
                ) from None
            self._wait(process, json.dumps(variables).encode())
            if process.returncode:
                said = _tail(err, 1000) or _tail(out, 1000) or "(no message)"
                raise DataError(f"{arguments[0]} ended with status {process.returncode}: {said}")
            last = _tail(out, 1_000_000).rpartition("\n")[2]
        try:
            return json.loads(last)
        except ValueError:
            raise DataError(
                f"{arguments[0]} printed {last[:200]!r} last. Its last line must be JSON, such as "
                '{"stress": 412.5}.'
            ) from None
