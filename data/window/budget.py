"""The limit on a cohort's size, applied before any window is cut."""

import shutil
import threading
from pathlib import Path

from data.errors import InputError

MAX_WINDOWS = 5_000_000


class Budget:
    """Counts the bytes that the recordings ask for, from any thread."""

    def __init__(self, max_gb: float, folder: Path, sizes: list[int]) -> None:
        """`sizes` are those of the files. They are 0 for subjects that MOABB has yet to load."""
        self._max_gb, self._folder = max_gb, folder
        self._total_input = sum(max(size, 1) for size in sizes)
        # The files still to come may differ, so a forecast must be twice the limit to refuse.
        # The subjects of one data set differ little.
        self._margin = 2 if any(sizes) else 1.1
        self._free = shutil.disk_usage(folder).free
        self._asked = self._read = self._windows = 0
        self._lock = threading.Lock()

    def reserve(self, windows: int, size: int, input_size: int) -> None:
        """Claim `windows` of `size` bytes in all for a file of `input_size`, or refuse."""
        with self._lock:
            self._asked += size
            self._windows += windows
            self._read += max(input_size, 1)
            to_come = max(self._total_input / max(self._read, 1), 1)
            expected, count = self._asked * to_come, self._windows
            needed = max(self._asked, expected / self._margin)
        if needed > self._max_gb * 1e9:
            raise InputError(
                f"The windows would take about {expected / 1e9:,.3g} GB, over the limit of "
                f"{self._max_gb:g} GB. Lengthen windows.step, resample, pick fewer channels or "
                "subjects, or raise max_gb."
            )
        if max(count, count * to_come / self._margin) > MAX_WINDOWS:
            raise InputError(
                f"There would be about {count * to_come:,.0f} windows, over the limit of "
                f"{MAX_WINDOWS:,}. Lengthen windows.step or windows.length, which are in seconds."
            )
        if 2 * needed > self._free:
            raise InputError(
                f"Preparing the windows needs about {2 * expected / 1e9:,.3g} GB in "
                f"{self._folder.parent}, which has {self._free / 1e9:,.3g} GB free. Make room, or "
                "set EEG_SWEEP_CACHE to another folder."
            )
