"""Tests and diagnostics of a fitted model, on arrays."""
