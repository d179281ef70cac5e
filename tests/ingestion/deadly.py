"""Files that end the process which reads them, and tasks that act as if they had."""

import io
import os
import signal
import time

import scipy.io

from fatigue_udfs.recordings.watch import watched


def damaged_matlab(path, samples):
    """SciPy's reader follows a null pointer when an element's type is 0."""
    buffer, columns = io.BytesIO(), samples.select_dtypes("number").astype(float)
    scipy.io.savemat(buffer, {name: columns[name].to_numpy() for name in columns})
    content = bytearray(buffer.getvalue())
    content[content.index(b"\x09\0\0\0" + (8 * len(samples)).to_bytes(4, "little"))] = 0
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return str(path)


def read_all(paths):
    """A task whose files do what their names say. It gives each one's error, if it is refused."""
    for path in paths:
        try:
            with watched(path):
                if path == "stalls":
                    time.sleep(60)
                if path == "fills the memory":
                    raise MemoryError
                if path == "is killed":
                    os.kill(os.getpid(), signal.SIGKILL)
                if path == "meets a bug":
                    raise KeyError("x")
            yield path, None
        except ValueError as error:
            yield path, str(error)


def crash(_):
    os._exit(7)
