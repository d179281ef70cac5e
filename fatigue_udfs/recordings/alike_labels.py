"""Labels that differ only in letter case or spacing, and so split one vehicle or road in two."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from fatigue_udfs.errors import first_few


def alike_labels(labels: Iterable[str], kind: str) -> Iterator[str]:
    """A warning, if any of these labels of a vehicle or a segment are alike.

    >>> next(alike_labels(["City", "city", "rough"], "segment"))[:41]
    'These segments differ only in case or spa'
    """
    spellings = defaultdict(set)
    for label in labels:
        spellings[re.sub(r"[\s_-]", "", label.casefold())].add(f'"{label}"')
    if alike := [" and ".join(sorted(names)) for names in spellings.values() if len(names) > 1]:
        yield (
            f"These {kind}s differ only in case or spacing, and are counted apart: "
            f"{first_few(sorted(alike), 3)}. If they are one, "
            "spell them alike and ingest again."
        )
