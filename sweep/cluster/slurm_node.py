"""The program that `srun` runs on each further node of a SLURM job: one Ray worker node.

    python -m sweep.cluster.slurm_node HEAD_ADDRESS NODE_NAME CPUS

It stays until its standard input closes, and then stops the processes that it started. `ray start`
is not used, because it takes fixed ports and folders, and only `ray stop` undoes it.
"""

import os
import select
import signal
import sys

from sweep.cluster import nvidia, runtime, slurm, watchdog
from sweep.cluster.gpus import logical_gpus
from sweep.cluster.scratch import scratch


def serve(head: str, name: str, cpus: int) -> None:
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    with scratch() as folder, runtime.private_node(folder):
        parameters = RayParams(
            gcs_address=head,
            node_ip_address=slurm.ip_facing(head.rpartition(":")[0]),
            node_name=name,
            num_cpus=cpus,
            num_gpus=logical_gpus() or nvidia.count(nvidia.mig_environment()),
            temp_dir=str(folder),
            # With 0 the system picks a free port, as it does by default for Ray's other ports.
            dashboard_agent_listen_port=0,
        )
        try:
            node = Node(parameters, head=False, shutdown_at_exit=False)
            with watchdog.watching(watchdog.processes_of(str(folder))):
                while node.remaining_processes_alive():
                    if select.select([sys.stdin], [], [], 1)[0] and not os.read(0, 1024):
                        break
        finally:
            watchdog.kill(watchdog.processes_of(str(folder)))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    serve(sys.argv[1], sys.argv[2], int(sys.argv[3]))
