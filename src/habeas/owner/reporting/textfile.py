"""An audit's outcome as a textfile for Prometheus's node exporter."""

import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from habeas.errors import HabeasError
from habeas.exits import BY_VERDICT, NOT_AS_SEALED, of_error
from habeas.owner.reporting.files import check_replaceable, write_atomically
from habeas.owner.results import AuditResult
from habeas.text import printable

_MARK = "habeas_"
_SUCCESS = "habeas_last_success_timestamp_seconds"


class Textfile:
    def __init__(self, path: str, receipt: str) -> None:
        check_replaceable(path, _MARK)
        self._path = path
        self._labels = f'receipt="{_escaped(os.path.abspath(receipt))}"'

    def written(self, result: AuditResult) -> AuditResult:
        """A file that cannot be written must not hide the result."""
        try:
            self._write(BY_VERDICT[result.verdict], result)
        except HabeasError as error:
            return replace(result, report_error=str(error))
        return result

    def write_failure(self, error: BaseException, saw_damage: bool) -> None:
        with suppress(HabeasError):
            self._write(NOT_AS_SEALED if saw_damage else of_error(error), None)

    def _write(self, status: int, result: AuditResult | None) -> None:
        """`result` is None if the audit could not run."""
        now = int(time.time())
        text = []

        def gauge(name: str, help: str, values: Iterable[tuple[str, int]]) -> None:
            text.append(f"# HELP {name} {help}\n# TYPE {name} gauge\n")
            text.extend(f"{name}{{{self._labels}{labels}}} {value}\n" for labels, value in values)

        gauge("habeas_exit_status", "Of the last audit; 0 is a pass.", [("", status)])
        gauge("habeas_last_run_timestamp_seconds", "When the last audit ended.", [("", now)])
        gauge(
            _SUCCESS,
            "When an audit last passed; 0 if none has.",
            [("", self._earlier() if status else now)],
        )
        if result is not None:
            each = [(f',location="{_escaped(at.location)}"', at) for at in result.locations]
            passed = [(labels, int(at.verdict == "proven")) for labels, at in each]
            gauge("habeas_location_passed", "1 if the location passed the last audit.", passed)
            gauge(
                "habeas_proven_bytes",
                "By the last audit.",
                [(s, at.bytes_proven) for s, at in each],
            )
            gauge(
                "habeas_left_bytes",
                "Due, but left for later.",
                [(s, at.bytes_left) for s, at in each],
            )
            gauge(
                "habeas_location_away_seconds",
                "For how long a removable location has been away; 0 if it is there.",
                [
                    (s, max(now - at.away_since // 10**9, 1) if at.away_since else 0)
                    for s, at in each
                ],
            )
            if result.tokens_left is not None:
                gauge("habeas_tokens_left", "Unspent tokens.", [("", result.tokens_left)])
        write_atomically(self._path, "".join(text))

    def _earlier(self) -> int:
        """From the textfile itself, as the receipt may be what is broken."""
        with suppress(OSError), open(self._path, encoding="utf-8", errors="replace") as file:
            line = re.escape(f"{_SUCCESS}{{{self._labels}}} ")
            if found := re.search(rf"^{line}(\d{{1,12}})$", file.read(2**20), re.MULTILINE):
                return int(found[1])
        return 0


def _escaped(value: str) -> str:
    return printable(value).replace("\\", "\\\\").replace('"', '\\"')
