"""Counting any weighted sum of channels from a lake's reversals, with no raw file."""
