"""Taking a result folder for one job, without harm to what it holds."""

import fcntl
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from swath.errors import ResultError, reason


class Claim:
    """A lock on the folder, which the system lifts when the process ends, however it ends."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._created = folder, not folder.exists()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError("no permission to write")
            self._descriptor = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise ResultError(
                f"{folder}: cannot be used as a result folder ({reason(error)}). Choose another."
            ) from None
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._descriptor)
            raise ResultError(
                f"{folder}: another Swath is writing to it. "
                "Stop that one, or choose another folder."
            ) from None
        except OSError:
            pass  # some network file systems have no locks

    def release(self) -> None:
        os.close(self._descriptor)
        if self._created:
            with suppress(OSError):
                self._folder.rmdir()  # only if nothing came of the job


def existing(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / name for name in names if os.path.lexists(folder / name)]
