"""A program under test that runs in the background, to be watched and interrupted."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

# Only ever reached by a test that has failed.
PATIENCE = 400


def wait_for(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


class Command:
    def __init__(self, words, logs, **options):
        logs.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=logs, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            self.process = subprocess.Popen(
                list(map(str, words)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # A shell's background job, as the tests may be, inherits an ignored SIGINT.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def until(self, condition, what):
        """Wait for something that must happen while the program runs."""

        def met():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, f"it ended before {what}:\n{self.output}"
            return value

        try:
            return wait_for(met, what)
        except AssertionError:
            print(self.output)
            raise

    def until_it_says(self, text):
        self.until(lambda: text in self.output, f"it said '{text}'")

    def finish(self, status=0, seconds=PATIENCE):
        """Wait for the end, check the exit status unless it is None, and return the output."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        assert self.process.returncode is not None, f"it did not end:\n{self.output}"
        assert status in (None, self.process.returncode), self.output
        return self.output

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
