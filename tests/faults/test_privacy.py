"""A study on one machine listens on and connects to loopback alone."""

import ipaddress
import os
import re
import shutil

import pytest

from tests.faults.bench import assert_same_results

pytestmark = pytest.mark.slow

# A network with nothing but loopback, so that an attempt is seen and goes nowhere. The shared
# memory is as small as a container's.
SEALED = 'ip link set lo up && mount -t tmpfs -o size=64m tmpfs /dev/shm && exec "$@"'
DESTINATION = re.compile(r'inet_addr\("(.+?)"\)|inet_pton\(AF_INET6, "(.+?)"')
LISTENER = re.compile(r"listen\(\d+<TCP(?:v6)?:\[\[?(.+?)\]?:\d+\]>")


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_a_local_study_stays_on_loopback(bench, reference):
    if os.geteuid() or not shutil.which("strace"):
        pytest.skip("needs root and strace")
    trace, home = bench.folder / "trace", bench.folder / "home"
    home.mkdir()
    wrapper = ["unshare", "--net", "--mount", "sh", "-c", SEALED, "sh"]
    wrapper += ["strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-s", "0", "-o", trace]
    wrapper += ["-e", "trace=connect,listen,sendto,sendmmsg"]
    # The program must protect itself: none of the tests' own precautions is passed on.
    bare = {name: None for name in os.environ if name.startswith(("RAY_", "MLFLOW_"))}
    # MLflow sends no telemetry when it sees that it is under test.
    bare |= {"RAY_ADDRESS": None, "CI": None, "PYTEST_CURRENT_TEST": None, "HOME": str(home)}
    bench.start("--address", "local", env=bare, wrapper=wrapper).finish()

    calls = trace.read_text()
    destinations = {"".join(found) for found in DESTINATION.findall(calls)}
    listeners = set(LISTENER.findall(calls))
    assert destinations
    assert listeners
    assert [address for address in destinations | listeners if not is_loopback(address)] == []
    # A name is looked up before it is contacted, and a resolver may be on loopback.
    assert "htons(53)" not in calls
    assert not (home / ".ray").exists()
    assert_same_results(bench.out, reference)
