"""Parsing a DBC file, so that a flaw costs only the message that has it."""

import logging
import re
from collections import defaultdict
from typing import Any

_STATEMENT = re.compile(r"(?m)^[ \t]*(?=(?:VERSION|[A-Z_]+_|SGTYPE_\w*|BA_\w+)[ \t:\n])")
_OF_A_MESSAGE = re.compile(
    r'(?:VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+"(?:VFrameFormat|System\w+LongSymbol)"\s+(BO_|SG_))'
    r"\s+(\d+)\s+(\w+)"
)
_OF_THE_FILE = re.compile(
    r'BA_(DEF_(DEF_)?)?\s+(\w+\s+)?"(ProtocolType|VFrameFormat|System\w+Symbol)"'
)
_START = 'VERSION ""\nBS_:\nBU_:\n'
_EXTENDED = 1 << 31


def _loaded(text: str) -> Any:
    import cantools  # it takes a third of a second to load

    # It warns of two messages with one name, though it keeps both.
    logging.getLogger("cantools.database.can.database").setLevel(logging.ERROR)
    return cantools.database.load_string(text, "dbc", strict=False)


def _flagged(statement: str, written: str) -> str:
    """An identifier of over 11 bits is an extended one, even where the file omits the flag."""
    identifier = int(written) | _EXTENDED * (int(written) >= 0x800)
    return re.sub(rf"(?<=\s){written}(?=\s)", str(identifier), statement, count=1)


def _by_message(text: str) -> tuple[list[str], dict[str, list[str]], dict[str, list[str]]]:
    """What decoding needs: of the file; by identifier, of the layouts; and of their extras."""
    shared, layouts, extras = [], defaultdict(list), defaultdict(list)
    written = None
    for statement in map(str.strip, _STATEMENT.split(text)):
        first = statement.partition("\n")[0]
        if message := re.match(r"BO_[ \t]+(\d+)", statement):
            # cantools takes no name that starts with a digit.
            line = re.sub(r"^(BO_\s+\d+\s+)(?=\d)", r"\1_", first)
            written = message[1]
            layouts[message[1]].append(_flagged(line, message[1]))
        elif re.match(r"SG_[ \t]", statement) and written:
            layouts[written].append(" " + re.sub(r"^(SG_\s+)(?=\d)", r"\1_", first))
        elif extra := _OF_A_MESSAGE.match(statement):
            signals = [line.split()[1].rstrip(":") for line in layouts.get(extra[2], [])[1:]]
            if extra[3] in signals or (signals and extra[1] == "BO_"):
                extras[extra[2]].append(
                    _flagged(statement.partition(";\n")[0].rstrip(";"), extra[2]) + ";"
                )
        elif _OF_THE_FILE.match(statement):
            shared.append(first)
    return shared, layouts, extras


def parsed_dbc(text: str) -> tuple[Any, list[str]]:
    """The database as cantools gives it, and the first line of each message that it lacks."""
    try:
        return _loaded(text), []
    except Exception:  # cantools raises whatever a wrong file leads it into
        shared, layouts, extras = _by_message(text)
        if not layouts:
            raise

    def text_of(identifiers: list[str]) -> str:
        lines = (
            line
            for part in (layouts, {"": shared}, extras)
            for key in ("", *identifiers)
            for line in part.get(key, ())
        )
        return _START + "\n".join(lines) + "\n"

    def sound(identifiers: list[str]) -> list[str]:
        try:
            _loaded(text_of(identifiers))
        except Exception:
            half = len(identifiers) // 2
            return [*sound(identifiers[:half]), *sound(identifiers[half:])] if half else []
        return identifiers

    kept = sound(list(layouts))
    if not kept:
        _loaded(text)  # for its error
    return _loaded(text_of(kept)), [layouts[key][0] for key in sorted(layouts.keys() - {*kept})]
