"""The screening's doubts as rows of `findings`."""

import json
from collections.abc import Iterable

import pandas as pd

from fatigue_udfs.objectives.influence import SETS_OBJECTIVE
from fatigue_udfs.severity.screening import Fault


def _message(fault: Fault) -> str:
    first, *others = fault.contexts
    contexts = (
        f"{first} and {len(others)} other contexts"
        if others[1:]
        else " and ".join([first, *others])
    )
    if not fault.evidence:
        return f"It is left out of {contexts}, as the settings ask."
    if fault.kind == SETS_OBJECTIVE:
        return (
            f"{fault.evidence}. It stays in the fit. See `fleet-fatigue explain "
            f"{fault.contexts[0]}`, and take it out with `withdraw` if it is no customer's driving."
        )
    setting = "{" + f"{json.dumps(fault.vehicle_id, ensure_ascii=False)}: {fault.channel}" + "}"
    mend = (
        "Mend the sensor and run `reprocess`. If the signal is sound, set `severity.keep: "
        f"{setting}`."
    )
    outcome = {
        "record": f"The fit leaves this vehicle out of {contexts}. {mend}",
        "journey": f"The fit leaves that journey out of {contexts}. If it is an accident or a "
        "fault, take it out for good with `fleet-fatigue withdraw`. If customers meet such loads, "
        f"set `severity.keep: {setting}`.",
        "kept": "It stays in the fit, as `severity.keep` says.",
        "nothing": "A driver could do that, so it stays in the fit. If the signal is faulty, set "
        f"`severity.leave_out: {setting}`.",
    }
    return f"{fault.channel} {fault.evidence}. {outcome[fault.scope]}"


def finding_rows(faults: Iterable[Fault]) -> pd.DataFrame:
    """A row for each, with `vehicle_id`, `kind`, `message` and whether it is `left_out`."""
    rows = [(f.vehicle_id, f.kind, _message(f), f.left_out) for f in faults if f.contexts]
    return pd.DataFrame(rows, columns=["vehicle_id", "kind", "message", "left_out"])
