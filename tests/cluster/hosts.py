"""Test hosts: machines made of namespaces, on a bridge with no route out.

Nothing here has a name or an interface outside its namespaces, and each host ends when the pipe
from this process closes. So nothing is left behind, even if the tests are killed.
"""

import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).parents[2]
ADDRESSES = {"laptop": "10.213.0.1", "head": "10.213.0.2", "worker": "10.213.0.3"}
HOME = "/home/lab"
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
SSHD_CONFIG = f"""
HostKey {HOME}/.ssh/id_ed25519
PidFile none
PasswordAuthentication no
PermitRootLogin prohibit-password
StrictModes no
UsePAM no
"""


class Namespaces:
    """A process that holds new namespaces open."""

    def __init__(self, kinds, *command):
        self._kinds = ["--net", "--pid", "--mount", *kinds]
        self._process = subprocess.Popen(
            ["unshare", *self._kinds, "--fork", "--mount-proc", "--kill-child", *map(str, command)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"PATH": PATH},
            text=True,
        )
        assert self._process.stdout.readline() == "ready\n", "the test host did not start"
        self.pid = psutil.Process(self._process.pid).children()[0].pid

    def enter(self, *command):
        return ["nsenter", "--target", str(self.pid), *self._kinds, *command]

    def ip(self, arguments):
        subprocess.run(self.enter("ip", *arguments.split()), check=True, env={"PATH": PATH})

    def close(self):
        if self._process.poll() is None:
            self._process.stdin.close()
            self._process.stdout.close()
            self._process.wait(60)


class Switch(Namespaces):
    def __init__(self):
        super().__init__([], "sh", "-c", "echo ready; read _")
        self.ip("link add lan up type bridge")


class Host(Namespaces):
    """A machine with sshd, one user, and a home and /tmp that no other host sees.

    The `shared` folders are the same on every host, as they would be on NFS.
    """

    def __init__(self, name, folder, switch, key, shared=()):
        self.name, self.address, self.switch = name, ADDRESSES[name], switch
        self.home, self.tmp = folder / "home", folder / "tmp"
        self._furnish(folder, key)
        script = Path(__file__).with_name("host.sh")
        python = {sys.prefix, sys.base_prefix} - {"/usr"}
        kept = *sorted(python), *shared
        super().__init__(["--uts"], "bash", script, name, folder, CHECKOUT, *kept)
        subprocess.run(
            f"ip link add {name} netns {switch.pid} type veth peer eth0 netns {self.pid}".split(),
            check=True,
            env={"PATH": PATH},
        )
        switch.ip(f"link set {name} master lan up")
        self.ip(f"address add {self.address}/24 dev eth0")
        self.ip("link set eth0 up")

    def _furnish(self, folder, key):
        (self.home / ".ssh").mkdir(parents=True)
        self.tmp.mkdir()
        shutil.copy(key, self.home / ".ssh/id_ed25519")
        shutil.copy(key.with_suffix(".pub"), self.home / ".ssh/authorized_keys")
        users = f"lab:*:0:0::{HOME}:/bin/bash\n" + Path("/etc/passwd").read_text()
        names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (folder / "passwd").write_text(users)
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + names)
        (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        (folder / "sshd_config").write_text(SSHD_CONFIG)

    def provide_dependencies(self, variables):
        """Stand in for the package index, which a host cannot reach.

        The host gets the environment that cluster.yaml would create, with the libraries of the
        one that runs the tests, but without the project. pip then checks those against the pins,
        and builds and installs the project itself.
        """
        folder = self.home / ".eeg-sweep/venv"
        venv.create(folder, symlinks=True)
        for script in (folder / "bin").glob("activate*"):
            script.write_text(script.read_text().replace(str(self.home), HOME))
        site = next(folder.glob("lib/*/site-packages"))
        (site / "libraries.pth").write_text(sysconfig.get_path("purelib") + "\n")
        for name, module in {"pip": "pip._internal.cli.main", "ray": "ray.scripts.scripts"}.items():
            script = folder / "bin" / name
            lines = f"import sys\nfrom {module} import main\nsys.exit(main())\n"
            script.write_text(f"#!{HOME}/.eeg-sweep/venv/bin/python\n{lines}")
            script.chmod(0o755)
        # pip reads its second variable backwards: 0 turns build isolation off.
        variables = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", **variables}
        exports = "".join(f"export {name}='{value}'\n" for name, value in variables.items())
        (self.home / ".bashrc").write_text(exports)

    def plug(self, state):
        self.switch.ip(f"link set {self.name} {state}")

    def reboot(self):
        """End all but the host's sshd at once, and clear what a restart clears."""
        for process in self.processes():
            with suppress(psutil.Error):
                if process.ppid() != self.pid or process.name() != "sshd":
                    process.kill()
        shutil.rmtree(self.tmp / "ray", ignore_errors=True)

    def processes(self):
        return psutil.Process(self.pid).children(recursive=True)
