"""Printing: sentences for people, or one JSON object a line."""

import sys
from contextlib import suppress
from typing import Any, TextIO


class Output:
    def __init__(self, *, as_json: bool, is_audit: bool) -> None:
        self.as_json = as_json
        self._is_audit = is_audit

    def say(self, text: str) -> None:
        """A line for people only. Names in it have been through `show`."""
        if not self.as_json:
            _print(text, sys.stdout)

    def emit(self, type: str, **fields: Any) -> None:
        """A line for programs only."""
        if self.as_json:
            import json

            _print(json.dumps({"type": type, **fields}), sys.stdout)

    def warn(self, text: str) -> None:
        self.emit("warning", message=text)
        _print(f"habeas: warning: {text}", sys.stderr)

    def fail(self, message: str, status: int) -> int:
        with suppress(OSError):
            _print(f"habeas: {message}", sys.stderr)
            verdict = {"verdict": "unchecked"} if self._is_audit else {}
            self.emit("summary", **verdict, error=message)
        return status


def _print(line: str, stream: TextIO | None) -> None:
    if stream:
        encoding = stream.encoding or "utf-8"
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def path_fields(path: bytes) -> dict[str, str]:
    """JSON holds only text, so a path that is not UTF-8 also comes in base 64."""
    try:
        return {"path": path.decode()}
    except UnicodeDecodeError:
        from base64 import b64encode

        return {"path": path.decode(errors="replace"), "path_base64": b64encode(path).decode()}
