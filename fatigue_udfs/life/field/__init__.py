"""Failures in service, set against the damage that each vehicle had gathered by then."""
