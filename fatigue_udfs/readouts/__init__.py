"""Readouts of counters that run on board: from their tables to damage, with no lake."""
