"""A set that forgets its oldest members, for remembering what a stream without end has brought."""

from collections.abc import Hashable


class Recent:
    def __init__(self, most: int) -> None:
        self._most = most
        self._members: dict[Hashable, None] = {}  # the oldest first

    def __contains__(self, member: Hashable) -> bool:
        return member in self._members

    def __len__(self) -> int:
        return len(self._members)

    def add(self, member: Hashable) -> bool:
        """Return whether it is new."""
        is_new = self._members.pop(member, True) is True
        self._members[member] = None
        if len(self._members) > self._most:
            del self._members[next(iter(self._members))]
        return is_new
