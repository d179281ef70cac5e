"""Damage editing: a shorter recording that keeps most of the damage."""
