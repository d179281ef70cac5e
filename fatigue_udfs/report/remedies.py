"""Messages for a reader who has only the report, and so can change no setting."""

import re

_SENTENCE_ENDS = re.compile(r"(?<=\.) (?=[A-Z`])")


def without_remedies(message: str) -> str:
    """The message, less its advice on settings and commands, which stand between backticks.

    >>> without_remedies("It is stuck. To leave that out, set `cleaning.stuck`.")
    'It is stuck.'
    >>> without_remedies("it has no speed: set `columns.speed`.")
    'it has no speed.'
    """
    kept = []
    for sentence in _SENTENCE_ENDS.split(message):
        before_code = sentence.partition("`")[0]
        if before_code == sentence:
            kept.append(sentence)
        elif ": " in before_code:
            kept.append(f"{before_code.rpartition(': ')[0]}.")
        elif not kept:  # the cause itself names a setting
            kept.append(sentence)
    return " ".join(kept)
