"""Filters and time-frequency transforms, as functions on arrays."""
