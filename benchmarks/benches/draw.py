"""The seeds of the random benches that the benchmark uses."""

from sim_backend.experiments.random_benches import KINDS, bench_text

__all__ = ["DEVELOPMENT", "KINDS", "REPORTING", "bench_text"]

DEVELOPMENT, REPORTING = range(10_000), range(1_000_000, 1_010_000)
"""The seeds to work on, and those that are run only to report a result. Never look into a reporting bench."""
