"""Runs the trials that a study still lacks."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import fmean

from sweep.design import SearchId
from sweep.design.study import Design
from sweep.display.terminal import Progress, say
from sweep.record.study import Study
from sweep.scheduling.loop import dispatch
from sweep.scheduling.order import Planned, SearchQueue
from sweep.scheduling.worker_pool import WorkerPool
from sweep.search import screening
from sweep.search.model_search import ModelSearch
from sweep.search.time_budget import TimeBudget
from sweep.settings.schema import AUTO_ADAPTED
from sweep.tasks.catalogue import LOWER_IS_BETTER


def run_search(
    design: Design, study: Study, pool: WorkerPool, budget: TimeBudget, notify: Callable[[], None]
) -> None:
    searches = Searches(design, study, budget)
    ended, total = searches.count()
    if budget.stopped_search:
        say(f"Search: it has had its time. Raise --minutes from {budget.minutes:g} to go on.")
    if ended == total:
        if ended and not budget.stopped_search:
            say(f"Search: all {ended} trials are done.")
        return
    for search in searches.ids:  # A model that no node can hold is refused before any work.
        pool.connect().allocate(design.trial_jobs(search, {})[0])
    budget.begin_search(searches.opened)
    most = "up to " if budget.minutes or len(searches.opened) < len(searches.ids) else ""
    say(
        f"Search: {most}{total - ended} trials to run in {len(searches.ids)} searches, "
        f"by {design.metric}."
    )

    def seconds_left() -> float | None:
        if budget.minutes or len(searches.opened) < len(searches.ids):
            return None  # It is not known yet which trials will be left out.
        opened = searches.opened.values()
        return pool.seconds_left(w for search in opened for w in search.work_left(untried=True))

    pool.begin_stage(lambda job: searches[job.search].task(job.trial, job.split), tuning=True)
    with Progress("trials", done=ended, total=total, left=seconds_left, note=searches.best) as bar:
        for events in dispatch(searches.queue, pool):
            for job, _, final in events:
                if final:
                    searches[job.search].save(job.trial, job.split)
            before, (ended, total) = ended, searches.count()
            bar.update(ended, total)
            if ended > before:
                budget.save()
                notify()
    budget.end_search()


class Searches:
    """All searches of a study, and the queue of their jobs. Each is opened when it may begin."""

    def __init__(self, design: Design, study: Study, budget: TimeBudget | None = None) -> None:
        self._design, self._study, self._budget = design, study, budget
        self.ids = list(design.searches())
        self._most = {search: design.trials(search[0]) for search in self.ids}
        self.opened: dict[SearchId, ModelSearch] = {}
        self.queue = SearchQueue(
            [
                Planned(partial(self._open, search), *place_in_queue(design, search))
                for search in self.ids
            ]
        )

    def __getitem__(self, place: int) -> ModelSearch:
        return self.opened[self.ids[place]]

    def count(self) -> tuple[int, int]:
        """How many trials have ended, and how many there will be at most."""
        opened = self.opened.values()
        later = sum(most for search, most in self._most.items() if search not in self.opened)
        ended = sum(trial.ended for search in opened for trial in search.trials)
        return ended, later + sum(len(search.trials) + len(search.untried) for search in opened)

    def best(self) -> str:
        """Name the model whose leaders score best, on average over its searches.

        The members of the adapted blend do not compete with strict models.
        """
        adapted = self._design.blends.get(AUTO_ADAPTED, ())
        values, metric = defaultdict(list), self._design.metric
        for (label, *_), search in self.opened.items():
            if label not in adapted and (leader := search.leader()) and leader.value is not None:
                values[label].append(leader.value)
        if not values:
            return ""
        # Groups differ in difficulty, so a model competes once it has a score in as many as any.
        most = max(map(len, values.values()))
        means = {label: fmean(own) for label, own in values.items() if len(own) == most}
        label = (min if metric in LOWER_IS_BETTER else max)(means, key=means.__getitem__)
        return f"best validation {metric} {means[label]:.3f} ({label})"

    def _open(self, search: SearchId) -> ModelSearch:
        budget = self._budget
        opened = self.opened[search] = ModelSearch(search, self._design, self._study)
        if budget and budget.minutes:
            opened.admits = budget.admits
            if budget.stopped_search and (opened.trials or budget.is_optional(search)):
                opened.untried.clear()
        return opened


def place_in_queue(design: Design, search: SearchId) -> tuple[list[int], bool]:
    """The places of the searches that this one waits for, and whether its model is a cheap one."""
    ids = list(design.searches())
    after = [ids.index(other) for other in screening.waits_for(design, search)]
    return after, design.candidates[search[0]].network.closed_form
