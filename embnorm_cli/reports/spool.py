"""The records of a run that has no end, kept in a temporary file until its reports are due."""

import json
import os
import tempfile
from collections.abc import Collection, Iterator

from embnorm_cli.errors import InputError
from embnorm_cli.reports.record import Record


class Spool(Collection[Record]):
    """It can be read any number of times, by one reader at a time."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = self._end = 0

    def add(self, record: Record) -> None:
        """A record that is cut short by an interrupt or a full disk is not counted."""
        line = json.dumps(record).encode() + b"\n"
        try:
            self._file.seek(self._end, os.SEEK_SET)
            self._file.write(line)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep the results for the reports in {tempfile.gettempdir()} "
                f"({error.strerror})",
                "Make room there, or set TMPDIR.",
            ) from None
        self._count, self._end = self._count + 1, self._end + len(line)

    def close(self) -> None:
        """Remove the file."""
        self._file.close()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Record]:
        self._file.seek(0)
        for _ in range(self._count):
            yield json.loads(self._file.readline())

    def __contains__(self, record: object) -> bool:
        return any(record == one for one in self)
