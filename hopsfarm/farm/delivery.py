"""How the task gets from rank 0 to the workers: a small one with the first message, a large one by host."""

import platform
import time
from collections import deque
from collections.abc import Iterator

from hopsfarm.errors import HopsfarmError
from hopsfarm.farm import messages
from hopsfarm.farm.parcel import Address, Parcel, take_apart
from hopsfarm.task import Task

_LARGEST_ENCLOSED = 2**18  # bytes; so little is cheaper to send to every rank than to share on a host
# Pieces on their way at once, and the seconds for which one counts as that.
_MOST_IN_FLIGHT, _FLIGHT = 16, 0.5


def _is_small(parts: list[memoryview]) -> bool:
    return sum(part.nbytes for part in parts) <= _LARGEST_ENCLOSED


class Delivery:
    def __init__(self, task: Task) -> None:
        self._task = task
        parts = take_apart(task)
        self.enclosed = [bytearray(part) for part in parts] if _is_small(parts) else None
        self._parcels: list[Parcel] = []
        self._addresses: dict[str, Address] = {}  # of the newest parcel, by host
        self._requests: deque[tuple[int, messages.Fetch]] = deque()
        self._in_flight: dict[int, float] = {}  # until when, by rank

    @property
    def ready(self) -> bool:
        return self.enclosed is not None or bool(self._parcels)

    def pack(self) -> None:
        """Best once rank 0 has warmed up: the arrays that it has derived then go along."""
        if not _is_small(parts := take_apart(self._task)) or self.enclosed is None:
            try:
                self._parcels.append(Parcel.of(parts))
            except OSError as error:
                raise HopsfarmError(f"no memory to share the job with the workers: {error}") from error
            self._addresses = {platform.node(): self._parcels[-1].address}

    def notice(self, host: str) -> messages.Notice | None:
        if not self._parcels:
            return None
        return messages.Notice(len(self._parcels) - 1, self._parcels[-1].lengths, self._addresses.get(host))

    def request(self, rank: int, fetch: messages.Fetch) -> None:
        self._in_flight.pop(rank, None)
        self._requests.append((rank, fetch))

    def pieces(self) -> Iterator[tuple[int, messages.Piece]]:
        """To send now, with their ranks. Thousands at once would fill rank 0's memory."""
        now = time.monotonic()
        self._in_flight = {rank: end for rank, end in self._in_flight.items() if end > now}
        while self._requests and len(self._in_flight) < _MOST_IN_FLIGHT:
            rank, fetch = self._requests.popleft()
            self._in_flight[rank] = now + _FLIGHT
            yield rank, messages.Piece(self._parcels[fetch.parcel].read(fetch.start))

    @property
    def busy(self) -> bool:
        return bool(self._in_flight or self._requests)

    def note_copy(self, rank: int, host: str, notice: messages.Notice | None) -> None:
        self._in_flight.pop(rank, None)
        if notice and notice.address and notice.parcel == len(self._parcels) - 1:
            self._addresses.setdefault(host, notice.address)

    def close(self) -> None:
        for parcel in self._parcels:
            parcel.close()
