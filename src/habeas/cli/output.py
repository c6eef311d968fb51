"""Printing: sentences for people, or one JSON object a line."""

import sys
from contextlib import suppress
from typing import IO, Any, NamedTuple, TextIO

from habeas import exits
from habeas.cli import terminal


class Step(NamedTuple):
    """What to do next. `advice.py` makes them all."""

    rank: int
    text: str
    command: str | None = None


class Output:
    def __init__(self, *, as_json: bool, quiet: bool, is_audit: bool) -> None:
        self.as_json = as_json
        self.quiet = quiet
        self.everything = False  # --all
        self.is_aside = False  # standard output is another program's, so sentences go to the other
        self.saw_damage = False
        self.lost = False  # something could not be printed
        self._is_audit = is_audit
        self._step: Step | None = None
        self._held: IO[str] | None = None  # when quiet, all that would have been printed

    def say(self, text: str) -> None:
        """A sentence for people only. Names in it have been through `show`."""
        self.row(terminal.wrapped(text, sys.stdout))

    def row(self, text: str) -> None:
        """As `say`, for a line that must stay one."""
        if not self.as_json:
            self._print(text, "err" if self.is_aside else "out")

    def item(self, label: str, text: str) -> None:
        """One of a list."""
        self.row(terminal.wrapped(f"{label:<12} {text}", sys.stdout, indent=13))

    def verdict(self, word: str, rest: str, colour: terminal.Colour) -> None:
        text = terminal.wrapped(word + rest, sys.stdout)
        self.row(terminal.coloured(word, colour, sys.stdout) + text[len(word) :])

    def advise(self, step: Step | None) -> None:
        """Only the most pressing one is printed, by `close`."""
        if step and not (self._step and self._step.rank <= step.rank):
            self._step = step

    def close(self) -> None:
        """The command gets a line of its own, to be pasted."""
        if self._step:
            self.say(self._step.text)
            if self._step.command:
                self.row(f"  {self._step.command}")

    def emit(self, type: str, **fields: Any) -> None:
        """A line for programs only."""
        if self.as_json:
            import json

            self._print(json.dumps({"type": type, **fields}), "out")

    def warn(self, *texts: str) -> None:
        for text in texts:
            self.emit("warning", message=text)
            self._print(terminal.wrapped(f"habeas: warning: {text}", sys.stderr), "err")

    def note(self, text: str) -> None:
        """News that is no trouble, and no part of the result."""
        self.emit("notice", message=text)
        self._print(terminal.wrapped(f"habeas: {text}", sys.stderr), "err")

    def alert(self, text: str) -> None:
        """A warning that --quiet does not hold back."""
        self.emit("warning", message=text)
        self._write(terminal.wrapped(f"habeas: warning: {text}", sys.stderr), "err")

    def fail(self, message: str, status: int) -> int:
        """Damage that was found outranks the trouble that came after it."""
        if self.saw_damage and status in (exits.OWNER_FAULT, exits.UNCHECKED):
            status = exits.NOT_AS_SEALED
        with suppress(OSError):
            self.release()
            self._print(terminal.wrapped(f"habeas: {message}", sys.stderr), "err")
            word = "failed" if self.saw_damage else "unchecked"
            verdict = {"verdict": word} if self._is_audit else {}
            self.emit("summary", **verdict, error=message)
        return status

    def release(self) -> None:
        """Something is wrong, so what was held back is wanted after all."""
        held, self._held, self.quiet = self._held, None, False
        if held:
            held.seek(0)
            for line in held:
                self._print(line[3:-1], line[:3])

    def _print(self, text: str, stream: str) -> None:
        if not self.quiet or (self.as_json and stream == "out"):
            self._write(text, stream)
            return
        if self._held is None:
            from tempfile import SpooledTemporaryFile

            self._held = SpooledTemporaryFile(2**20, "w+", encoding="utf-8")  # noqa: SIM115
        try:
            self._held.writelines(f"{stream}{line}\n" for line in text.split("\n"))
        except OSError:
            self.lost = True

    def _write(self, text: str, stream: str) -> None:
        """A reader that has left is no reason to stop in the middle of the work."""
        try:
            _print(text, sys.stdout if stream == "out" else sys.stderr)
        except OSError:
            self.lost = True


def _print(line: str, stream: TextIO | None) -> None:
    if stream:
        encoding = stream.encoding or "utf-8"
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def fields_of(result: object, names: str) -> dict[str, Any]:
    """For a summary. Blanks part the names."""
    return {name: getattr(result, name) for name in names.split()}


def path_fields(path: bytes, name: str = "path") -> dict[str, str]:
    """JSON holds only text, so a path that is not UTF-8 also comes in base 64."""
    try:
        return {name: path.decode()}
    except UnicodeDecodeError:
        from base64 import b64encode

        return {name: path.decode(errors="replace"), f"{name}_base64": b64encode(path).decode()}
