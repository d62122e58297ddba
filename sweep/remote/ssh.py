"""A head reached over ssh: a tunnel to its Jobs server, and rsync for files."""

import shlex
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from data.errors import InputError
from sweep.remote.launcher import Login

_JOBS_PORT = 8265
_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=10",
    "ExitOnForwardFailure=yes",
    "LogLevel=ERROR",
    "ServerAliveInterval=5",
    "ServerAliveCountMax=6",
    "StrictHostKeyChecking=accept-new",
)
# rsync's status when a file vanished under it, as a running study's temporary files do.
_VANISHED = 24


@contextmanager
def tunnel(login: Login) -> Iterator[str]:
    """The URL of the head's Jobs server, which listens on the head's loopback alone."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    forward = ["-L", f"127.0.0.1:{port}:127.0.0.1:{_JOBS_PORT}"]
    # `cat` ends with our end of the pipe, so the tunnel never outlives this process. It has a
    # session of its own so that it survives Ctrl-C, after which we still have a job to stop.
    command = [*_ssh(login), *forward, "--", login.host, "echo connected; exec cat"]
    pipe = subprocess.PIPE
    try:
        ssh = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, start_new_session=True
        )
    except FileNotFoundError as error:
        raise InputError("Install ssh on this machine, to reach the cluster.") from error
    with ssh:
        try:
            said = []
            for line in ssh.stdout or ():
                if line.strip().endswith(b"connected"):
                    break
                said.append(line.decode(errors="replace").strip())
            else:
                raise ConnectionError(" ".join(said) or "ssh failed")
            yield f"http://127.0.0.1:{port}"
        finally:
            ssh.kill()


class Rsync:
    """Copies only what has changed. Paths on the head are relative to the user's home."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._host = f"[{login.host}]" if ":" in login.host else login.host

    def put_file(self, file: Path, remote: PurePosixPath) -> None:
        """Send a file that is named by its content, unless the head has it."""
        options = ["--ignore-existing", "--partial-dir=.partial"]
        self._copy(remote.parent, *options, str(file.absolute()), f"{self._host}:{remote}")

    def put_folder(self, folder: Path, remote: PurePosixPath, skip: Sequence[str] = ()) -> None:
        """Make the head's folder equal to ours."""
        options = ["--delete", *(f"--exclude=/{name}" for name in skip)]
        self._copy(remote, *options, f"{folder.absolute()}/", f"{self._host}:{remote}/")

    def get_folder(self, remote: PurePosixPath, folder: Path, skip: Sequence[str] = ()) -> None:
        """Copy the head's files over ours. None of ours is deleted."""
        options = ["--delay-updates", *(f"--exclude=/{name}" for name in skip)]
        self._copy(remote, *options, f"{self._host}:{remote}/", f"{folder.absolute()}/")

    def _copy(self, needed: PurePosixPath, *arguments: str) -> None:
        prepare = f"umask 077 && mkdir -p {needed} && rsync"
        # By checksum: a database can change and keep its size within one second.
        command = ["rsync", "-rLc", "--rsh", shlex.join(_ssh(self._login))]
        try:
            done = subprocess.run(
                [*command, "--rsync-path", prepare, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except FileNotFoundError as error:
            raise InputError("Install rsync on this machine, to reach the cluster.") from error
        if done.returncode not in (0, _VANISHED):
            raise ConnectionError(f"copying failed: {done.stderr.strip()}")


def _ssh(login: Login) -> list[str]:
    options = list(_OPTIONS)
    if login.proxy:
        options.append(f"ProxyCommand={login.proxy}")
    key = ["-i", str(Path(login.key).expanduser())] if login.key else []
    return ["ssh", "-l", login.user, *key, *(f"-o{option}" for option in options)]
