"""Which message of the DBC files a CAN identifier stands for, and what its signals are called."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fatigue_udfs.config.can import Database

EXTENDED = 1 << 31
"""The bit that marks an identifier of 29 bits, as in a DBC file."""

_ANY_SENDER = 0xFE
_PROPRIETARY = (0xEF, 0xFF)


@dataclass(frozen=True)
class MessageSource:
    """One message from one sender on one bus, with a `name` such as `CAN1_CCVS1_SA0`.

    It is `exact` unless the DBC gives the message another J1939 sender. `doubt` says why its frames
    may mean something else.
    """

    name: str
    message: Any
    j1939: bool
    exact: bool
    doubt: str | None


@dataclass(frozen=True)
class _Entry:
    database: Database
    message: Any
    j1939: bool

    @property
    def layout(self) -> list[tuple[Any, ...]]:
        return [
            (s.name, s.start, s.length, s.byte_order, s.is_signed, s.scale, s.offset, s.unit)
            for s in self.message.signals
        ]


def pgn(identifier: int) -> int:
    """The J1939 parameter group: the identifier without priority, sender and any receiver.

    >>> pgn(0x18FEF100), pgn(0x0C000B27)
    (65265, 0)
    """
    group = identifier >> 8 & 0x3FFFF
    return group if group & 0xFF00 >= 0xF000 else group & 0x3FF00


def _says_j1939(parsed: Any) -> bool:
    stated = parsed.dbc.attributes.get("ProtocolType")
    default = parsed.dbc.attribute_definitions.get("ProtocolType")
    protocol = stated.value if stated else default and default.default_value
    return any(name in str(protocol).upper() for name in ("J1939", "ISO11783"))


class Messages:
    """The messages of all databases. J1939 messages match by parameter group."""

    def __init__(self, databases: Iterable[Database]) -> None:
        self._by_id: dict[int, list[_Entry]] = defaultdict(list)
        self._by_pgn: dict[int, list[_Entry]] = defaultdict(list)
        ids = set()
        for database in databases:
            whole = _says_j1939(parsed := database.parsed())
            for message in parsed.messages:
                stated = whole or message.protocol == "j1939"
                j1939 = message.is_extended_frame and (
                    stated if database.j1939 is None else database.j1939
                )
                entry = _Entry(database, message, j1939)
                ids.add((message.name, message.frame_id))
                if j1939:
                    self._by_pgn[pgn(message.frame_id)].append(entry)
                else:
                    self._by_id[message.frame_id | EXTENDED * message.is_extended_frame].append(
                        entry
                    )
        self._uses = Counter(name for name, _ in ids)

    def _entries(self, bus: int, identifier: int) -> list[_Entry]:
        """The definitions that fit best, each once."""
        entries = list(self._by_id.get(identifier, ()))
        if identifier & EXTENDED:
            entries += self._by_pgn.get(pgn(identifier), ())
        entries = [entry for entry in entries if entry.database.bus in (None, bus)]

        def fit(entry: _Entry) -> tuple[bool, ...]:
            differing = entry.message.frame_id ^ identifier
            general = entry.message.frame_id & 0xFF == _ANY_SENDER
            for_bus = entry.database.bus is not None
            return for_bus, not differing & 0xFF, not differing & 0xFF00, general

        best, distinct = max(map(fit, entries), default=()), list[_Entry]()
        for entry in entries:
            if fit(entry) == best and all(entry.layout != other.layout for other in distinct):
                distinct.append(entry)
        return distinct

    def sources(self, bus: int, identifier: int) -> list[MessageSource]:
        """What the frames are: nothing known, one message, or several if the databases disagree."""
        entries, sources = self._entries(bus, identifier), []
        for place, entry in enumerate(entries):
            message, sender, doubt = entry.message, identifier & 0xFF, None
            name = f"CAN{bus}_{message.name}"
            name += f"_{message.frame_id:X}" if self._uses[message.name] > 1 else ""
            name += f"_SA{sender}" if entry.j1939 else ""
            if entry.j1939 and identifier >> 16 & 0xFF < 0xF0:
                name += f"_DA{identifier >> 8 & 0xFF}"
            exact = not entry.j1939 or message.frame_id & 0xFF in (sender, _ANY_SENDER)
            if not exact and identifier >> 16 & 0xFF in _PROPRIETARY:
                doubt = (
                    f"{entry.database.file} defines the proprietary message {message.name} for the "
                    f"sender {message.frame_id & 0xFF}, but its frames come from {sender}: check "
                    "that they mean the same, and correct the address in the DBC file."
                )
            if len(entries) > 1:
                name += f"_{place + 1}"
                files = " and ".join(dict.fromkeys(other.database.file for other in entries))
                doubt = (
                    f"the identifier {identifier & ~EXTENDED:#x} has {len(entries)} definitions in "
                    f"{files}: give each of `can.databases` its `bus`, or remove a definition."
                )
            sources.append(MessageSource(name, message, entry.j1939, exact, doubt))
        return sources
