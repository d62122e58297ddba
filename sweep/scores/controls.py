"""Says what artefacts alone would score, and whether that could explain a model's score."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sweep.display.text import count, number
from sweep.record.storage import read_table
from sweep.record.study import Study
from sweep.scores import metrics, stats
from sweep.scores.score_table import ScoreTable, is_pooled
from sweep.tasks.catalogue import TASKS


class Artefact(NamedTuple):
    reads: str
    cause: str
    remedy: str


ARTEFACTS = {
    "mains": Artefact(
        "the mains band (50 and 60 Hz)",
        "line noise, which differs between rooms, days and electrode contacts",
        "--set train.lowpass=40, or --set 'prepare.notch=[50]' with your mains frequency",
    ),
    "eyes": Artefact(
        "slow activity at the channels near the eyes",
        "eye movements or blinks",
        "--set train.highpass=4, or --set 'prepare.bandpass=[4, null]'",
    ),
    "muscle": Artefact(
        "activity above 30 Hz at the edge of the scalp",
        "muscle tension",
        "--set train.lowpass=30, or --set 'prepare.bandpass=[null, 30]'",
    ),
}
# A control is warned about if it has at least this share of the leader's margin over chance.
MUCH = 0.5
# A control's margin counts from _SMALL on if it is significant, and from _PLAIN on in any case.
_SMALL, _PLAIN = 0.1, 0.6


class Controls:
    """One study's control models under one protocol. `score_tables` may be empty."""

    def __init__(self, study: Study, protocol: str) -> None:
        data, path = study.info["data"], study.controls(protocol)
        task, pooled = TASKS[data["task"]], is_pooled(data, protocol)
        self.metric, self.ran = task.criterion, path.exists()
        parts = read_table(path).assign(seed=0).groupby("control", sort=False) if self.ran else []
        found = {name: ScoreTable(data, rows, task.headline, pooled=pooled) for name, rows in parts}
        self.score_tables = {name: found[name] for name in ARTEFACTS if name in found}
        self._constant = found.get("constant") if metrics.sign(self.metric) < 0 else None

    def share(self, control: ScoreTable, leader: ScoreTable) -> float:
        """The control's margin over chance, as a share of the leader's."""
        margin = self._margin(leader)
        return max(0.0, self._margin(control)) / margin if margin > 0 else math.nan

    def warnings(self, leader: ScoreTable, name: str) -> Iterator[str]:
        for key, control in self.score_tables.items():
            share, artefact = self.share(control, leader), ARTEFACTS[key]
            if share >= MUCH and self._is_above_chance(control) and self._margin(leader) >= _SMALL:
                scores = [
                    number(score_table.score(self.metric)) for score_table in (control, leader)
                ]
                yield (
                    f"From {artefact.reads} alone, a control reaches "
                    f"{metrics.metric_title(self.metric)} "
                    f"{scores[0]}: {'all' if share >= 1 else f'{share:.0%}'} of the margin over "
                    f"chance of {name} ({scores[1]}). The result may rest on {artefact.cause}. "
                    f"To remove that, run a new study with {artefact.remedy}."
                )

    def _margin(self, score_table: ScoreTable) -> float:
        """The margin over chance, scaled so that it is 0 at chance and 1 for a perfect score."""
        if self._constant is None:
            return 2 * score_table.score(self.metric) - 1
        return 1 - score_table.score(self.metric) / (self._constant.score(self.metric) or math.nan)

    def _is_above_chance(self, score_table: ScoreTable) -> bool:
        if not _SMALL <= (margin := self._margin(score_table)) < _PLAIN:
            return margin >= _PLAIN
        if self._constant is None:
            return score_table.beats(self.metric, 0.5)
        return stats.interval(self._constant.less(score_table, self.metric)).low > 0


def of_order(study: Study) -> Iterator[str]:
    """Warn if most subjects' classes were recorded one after the other."""
    data = study.info["data"]
    if 2 * len(blocked := data.get("in_blocks", [])) >= len(data["subjects"]):
        yield (
            f"In {len(blocked)} of {count(len(data['subjects']), 'subject')} the classes were "
            "recorded one after the other (each is one stretch, or has files of its own). Whatever "
            "changes with time, such as drift or tiredness, then tells them apart too. No setting "
            "removes that: it takes classes that alternate, or an order that varies between people."
        )
