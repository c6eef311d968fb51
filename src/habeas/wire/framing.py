"""Messages to bytes and back: a four-byte length, then MessagePack."""

from typing import Any, Generic, TypeVar

import msgspec

from habeas.wire.messages import Message

MAX_FRAME = 16 * 1024**2
MAX_GREETING = 256 * 1024
# The host's first words. Whatever its login scripts printed before them is skipped.
BANNER = b"\n\0habeas\0\n"

M = TypeVar("M")


class Malformed(Exception):
    """The peer sent something that the protocol does not allow."""


class Undecodable(Malformed):
    """One frame made no sense, but those after it can still be read."""


def encode(message: Message) -> bytearray:
    frame = bytearray(4)
    msgspec.msgpack.Encoder().encode_into(message, frame, 4)
    if len(frame) - 4 > MAX_FRAME:
        raise ValueError(f"a {type(message).__name__} outgrew its frame")
    frame[:4] = (len(frame) - 4).to_bytes(4)
    return frame


class Parser(Generic[M]):
    """Feed it bytes as they come; take messages as they complete."""

    def __init__(self, messages: Any, *, banner: bool = False) -> None:
        self._decoder: msgspec.msgpack.Decoder[M] = msgspec.msgpack.Decoder(messages)
        self._buffer = bytearray()
        self.awaits_banner = banner

    @property
    def pending(self) -> int:
        """Bytes of an unfinished message."""
        return len(self._buffer)

    def feed(self, data: bytes | memoryview) -> None:
        self._buffer += data

    def take(self) -> M | None:
        if (self.awaits_banner and not self._skip_greeting()) or len(self._buffer) < 4:
            return None
        length = int.from_bytes(self._buffer[:4])
        if length > MAX_FRAME:
            raise Malformed(f"a message of {length:,} bytes is over the limit of {MAX_FRAME:,}")
        if len(self._buffer) < 4 + length:
            return None
        frame = self._buffer
        if len(frame) < 2 * length:  # copy whichever is shorter, the frame or the rest
            self._buffer = frame[4 + length :]
        else:
            frame = frame[: 4 + length]
            del self._buffer[: 4 + length]
        try:
            return self._decoder.decode(memoryview(frame)[4 : 4 + length])
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Undecodable(str(error)[:200]) from None

    def _skip_greeting(self) -> bool:
        at = self._buffer.find(BANNER, 0, MAX_GREETING)
        if at >= 0:
            del self._buffer[: at + len(BANNER)]
            self.awaits_banner = False
        elif len(self._buffer) >= MAX_GREETING:
            raise Malformed("it sends something else")
        return at >= 0
