"""A study's way to its workers. Ray starts when a stage first has work for it."""

from contextlib import ExitStack
from dataclasses import replace

from sweep.cluster import autoscaler, runtime
from sweep.cluster.capacity import Capacity
from sweep.cluster.requirements import Requirement
from sweep.cluster.workers import Allocator, Workers, admit
from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.networks.layout import Layout


class Connection(ExitStack):
    """Call it for the workers, which last until its `with` block ends.

    With no `address`, this machine's GPUs and its room for the jobs are checked at once.
    """

    def __init__(self, design: Design, address: str | None) -> None:
        super().__init__()
        self.design, self._address = design, address
        self._machine = None if address or runtime.is_connected() else _check_machine(design)
        self._workers: Workers | None = None

    @property
    def dormant(self) -> bool:
        """Whether the workers are those of a private Ray that has yet to start."""
        return self._machine is not None and self._workers is None

    def __call__(self) -> Workers:
        if self._workers is None:
            self._workers = self._connect()
        return self._workers

    def _connect(self) -> Workers:
        design, machine, resources = self.design, self._machine, self.design.settings.resources
        if machine is not None:
            cpus, gpus = int(machine.cpus), machine.gpus and len(machine.nodes[0].gpus)
            self.enter_context(runtime.connect(None, cpus=cpus, gpus=gpus))
            return Workers(resources, design.cohort, local=True, machine=machine)
        ray = self.enter_context(runtime.connect(self._address, say=say))
        promised, gpus = autoscaler.AutoscalerLimits.promised(), resources.gpus_per_trial != 0
        if bundle := autoscaler.wanted(promised, resources.cpus_per_trial, gpus=gpus):
            autoscaler.request_node(bundle, say)
        layout = Layout.of(design.cohort)
        models = [Requirement.of(c.network, c.values, layout) for c in design.candidates.values()]
        return Workers(resources, design.cohort, local=ray.local, models=models)


def _check_machine(design: Design) -> Capacity:
    """This machine as its private Ray will have it."""
    resources = design.settings.resources
    found = Capacity.of_machine(resources.gpus_per_trial)
    admit(found.nodes)
    allocator = Allocator(resources, design.cohort, found)
    protocol, plan = next(iter(design.plans.items()))
    for label in design.candidates:
        allocator.allocate(design.final_job(label, protocol, plan.folds[0], {}, 0))
    cpus = resources.parallel * resources.cpus_per_trial if resources.parallel else found.cpus
    return Capacity((replace(found.nodes[0], cpus=cpus),))
