"""Messages to bytes and back: a four-byte length, then MessagePack."""

from typing import Any, Generic, TypeVar

import msgspec

from habeas.wire.messages import Message

MAX_FRAME = 16 * 1024**2
MAX_GREETING = 256 * 1024
# The host's first words. Whatever its login scripts printed before them is skipped.
BANNER = b"\n\0habeas\0\n"

M = TypeVar("M")
_ENCODER = msgspec.msgpack.Encoder()


class Malformed(Exception):
    """The peer sent something that the protocol does not allow."""


class Undecodable(Malformed):
    """One frame made no sense, but those after it can still be read."""


def encode(message: Message) -> bytearray:
    frame = bytearray(4)
    _ENCODER.encode_into(message, frame, 4)
    if len(frame) - 4 > MAX_FRAME:
        raise ValueError(f"a {type(message).__name__} outgrew its frame")
    frame[:4] = (len(frame) - 4).to_bytes(4)
    return frame


class Parser(Generic[M]):
    """Feed it bytes as they come; take messages as they complete."""

    def __init__(self, messages: Any, *, banner: bool = False) -> None:
        self._decoder: msgspec.msgpack.Decoder[M] = msgspec.msgpack.Decoder(messages)
        self._chunks: list[bytes | memoryview] = []  # joined only once a frame is whole
        self._needed = 4
        self.pending = 0  # bytes not yet taken
        self.awaits_banner = banner

    @property
    def lacking(self) -> int:
        """Bytes that must still come before `take` can give more."""
        return max(self._needed - self.pending, 0)

    def feed(self, data: bytes | memoryview) -> None:
        self._chunks.append(bytes(data))
        self.pending += len(data)

    def take(self) -> M | None:
        if (self.awaits_banner and not self._skip_greeting()) or self.pending < self._needed:
            return None
        data = self._joined()
        length = int.from_bytes(data[:4])
        if length > MAX_FRAME:
            raise Malformed(f"a message of {length:,} bytes is over the limit of {MAX_FRAME:,}")
        self._needed = 4 + length
        if self.pending < self._needed:
            return None
        self._keep(data[4 + length :])
        try:
            return self._decoder.decode(data[4 : 4 + length])
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Undecodable(str(error)[:200]) from None

    def _joined(self) -> memoryview:
        if len(self._chunks) != 1:
            self._chunks = [b"".join(self._chunks)]
        return memoryview(self._chunks[0])

    def _keep(self, rest: memoryview) -> None:
        self._chunks, self.pending, self._needed = [rest] if rest else [], len(rest), 4

    def _skip_greeting(self) -> bool:
        data = self._joined()
        at = bytes(data[:MAX_GREETING]).find(BANNER)
        if at >= 0:
            self._keep(data[at + len(BANNER) :])
            self.awaits_banner = False
        elif self.pending >= MAX_GREETING:
            raise Malformed("it sends something else")
        return at >= 0
