"""Settings and damage for the property-based tests of the devices' parsers."""

import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

TIMES = int(os.environ.get("HIL_FUZZ_TIMES", "1"))
"""Above 1, each test takes that many times as many examples, and new ones at every run."""
Damage = tuple[int, int, bytes]
"""Where, how many bytes are lost, and what comes in their place."""


def fuzz(examples: int) -> settings:
    return settings(
        max_examples=examples * TIMES,
        derandomize=TIMES == 1,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


def damages(*words: bytes) -> st.SearchStrategy[Damage]:
    """`words` mean something to the parser, so they get further than random bytes do."""
    return st.tuples(st.integers(0, 600), st.integers(0, 4), st.binary(max_size=4) | st.sampled_from(words))


def damaged(data: bytes, damage: Damage) -> bytes:
    at, lost, inserted = damage
    at %= len(data) + 1
    return data[:at] + inserted + data[at + lost :]
