"""One way in from Python: `Fleet` and `Recording`, which `fatigue_udfs` exports."""
