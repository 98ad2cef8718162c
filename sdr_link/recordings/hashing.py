"""SHA-512 on a thread of its own. It takes about as long as decoding does, and would otherwise halve the speed."""

import hashlib
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self


class BackgroundSha512:
    """Use it in a `with` block. It stays at most one piece behind."""

    def __init__(self) -> None:
        self._digest = hashlib.sha512()
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[None] = self._thread.submit(self._digest.update, b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(wait=False)

    def update(self, data: bytes) -> None:
        self._pending.result()
        self._pending = self._thread.submit(self._digest.update, data)

    def hexdigest(self) -> str:
        self._pending.result()
        return self._digest.hexdigest()
