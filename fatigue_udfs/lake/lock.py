"""One writer at a time, and no dead run in the way of the next."""

import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fatigue_udfs.errors import ConfigError, SetupError
from fatigue_udfs.storage.files import entries, filesystem, make_folder
from fatigue_udfs.storage.locations import is_url, locate
from fatigue_udfs.storage.mounts import has_file_locks

log = logging.getLogger(__name__)

LEASE_S = 120.0

Check = Callable[[], None]
"""Raises if the lock is no longer ours. Call it before a commit."""


def _busy(location: str) -> SetupError:
    return SetupError(f"{location}: another run is writing to the lake. Try again when it ends.")


@contextmanager
def _file_lock(folder: Path) -> Iterator[Check]:
    """The system frees the lock of a process that dies."""
    lock = FileLock(folder / ".lock", timeout=1)  # `is_held` takes it for a moment
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise _busy(str(folder)) from None
    except OSError as error:
        raise SetupError(f"{folder}: {error.strerror}. Give a folder you can write to.") from None
    try:
        yield lambda: None
    finally:
        lock.release()


class _Lease:
    """An object that its holder keeps rewriting. Clocks of different machines are not compared."""

    def __init__(self, folder: str, lease_s: float) -> None:
        self.folder, self.lease_s, self.name = folder, lease_s, uuid.uuid4().hex
        self.store, self.path = filesystem(folder)
        self.renewed, self.lapsed = time.monotonic(), False

    def renew(self) -> None:
        with self.store.open_output_stream(f"{self.path}/{self.name}") as file:
            file.write(uuid.uuid4().bytes)
        self.check_time()
        self.renewed = time.monotonic()

    def check_time(self) -> None:
        self.lapsed |= time.monotonic() - self.renewed > 0.75 * self.lease_s

    def check(self) -> None:
        self.check_time()
        if self.lapsed:
            raise SetupError(f"{self.folder}: this run lost its lock and stopped. Run it again.")

    def others(self) -> dict[str, bytes]:
        holders = {}
        for name in entries(self.folder).keys() - {self.name}:
            path = f"{self.path}/{name}"
            with suppress(FileNotFoundError), self.store.open_input_stream(path) as file:
                holders[name] = file.read()
        return holders

    def wait_for_the_dead(self) -> None:
        if first := self.others():
            log.info("Waiting up to %d s to see if another run is alive", self.lease_s)
        deadline = time.monotonic() + self.lease_s
        while now := self.others():
            if not now.items() <= first.items():
                raise _busy(self.folder)
            if time.monotonic() > deadline:
                for name in now:
                    self.store.delete_file(f"{self.path}/{name}")
            time.sleep(self.lease_s / 24)


@contextmanager
def leased(folder: str, lease_s: float = LEASE_S) -> Iterator[Check]:
    """A lock for stores that have none: announce this run, then look for any other."""
    ended = threading.Event()

    def keep() -> None:
        while not ended.wait(lease_s / 12):
            with suppress(OSError):  # `check` notices if this goes on too long
                lease.renew()

    try:
        lease = _Lease(folder, lease_s)
        lease.wait_for_the_dead()
        make_folder(folder)
        lease.renewed = time.monotonic()
        lease.renew()
    except (OSError, ConfigError) as error:
        raise SetupError(
            f"Cannot write the lake's lock in {folder} ({error}). Check the credentials, or set "
            "FLEET_FATIGUE_LOCKS to a folder or URL that every run of this lake can write to."
        ) from None
    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        if lease.others():
            raise _busy(folder)
        yield lease.check
    finally:
        ended.set()
        keeper.join()
        with suppress(OSError):
            lease.store.delete_file(f"{lease.path}/{lease.name}")


def folder_elsewhere(location: str) -> str | None:
    """The lake's own folder under FLEET_FATIGUE_LOCKS, if that is set."""
    elsewhere = os.environ.get("FLEET_FATIGUE_LOCKS")
    return f"{locate(elsewhere)}/{uuid.uuid5(uuid.NAMESPACE_URL, location)}" if elsewhere else None


def _lease_folder(location: str) -> str | None:
    """Where the lake's lease is; None if a file lock will do."""
    has_none = is_url(location) or not has_file_locks(location)
    return folder_elsewhere(location) or (f"{location}/_locks" if has_none else None)


@contextmanager
def locked(location: str) -> Iterator[Check]:
    """Refuse a second writer of the lake at this location."""
    folder = _lease_folder(location)
    with leased(folder) if folder else _file_lock(Path(location)) as check:
        yield check


def is_held(location: str) -> bool | None:
    """Whether a run holds the lake's lock; None if that cannot be seen at once."""
    if _lease_folder(location):
        return None
    try:
        with FileLock(Path(location, ".lock"), blocking=False):
            return False
    except OSError as error:
        return True if isinstance(error, Timeout) else None
