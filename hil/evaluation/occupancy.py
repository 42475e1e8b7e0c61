"""Occupancy: how many people the tracks of one epoch stand for."""

from collections.abc import Iterable

from hil.bench.schema import Bench
from hil.bus.messages import Message, TargetList, Track


def is_published(track: Track) -> bool:
    """Whether it claims that a target is there. A tentative track makes no such claim yet."""
    return track.phase in ("confirmed", "coasting")


def published_in(message: Message, bench: Bench) -> list[Track] | None:
    """All of an epoch's published tracks, if this is the message that completes them."""
    if bench.twin.max_targets > 1:
        return list(filter(is_published, message.tracks)) if isinstance(message, TargetList) else None
    return list(filter(is_published, [message])) if isinstance(message, Track) else None


def people(tracks: Iterable[Track]) -> int:
    """The published tracks but for those of pets, and the further people for whom `twin.max_targets` has no slot."""
    published = list(filter(is_published, tracks))
    return sum(not track.small for track in published) + max((track.untracked for track in published), default=0)
