"""The tasks. Each defines its loss, output, metrics and columns in a table of predictions."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.tasks import metrics

if TYPE_CHECKING:
    from torch import Tensor

Array = NDArray[Any]
# Metrics by name. An undefined one is None, and the entry "undefined" then says why.
Scores = dict[str, Any]
# Metrics by name, each with one value per group of windows. An undefined value is NaN.
GroupScores = dict[str, Array]
Only = Collection[str] | None

LOWER_IS_BETTER = {"loss", "rmse"}


class Task(Protocol):
    headline: tuple[str, str]
    metrics: tuple[str, ...]
    # The metric by which epochs and settings are chosen, unless the study names another.
    criterion: str

    def weights(self, y: Array) -> NDArray[np.float32]:
        """One weight per window, with a mean of 1, that balances the classes."""

    def losses(self, raw: "Tensor", y: "Tensor") -> "Tensor":
        """One loss per window."""

    def output(self, raw: "Tensor") -> "Tensor":
        """Convert the network's raw values to probabilities or to predicted targets."""

    def score(self, y: Array, outputs: Array, names: Sequence[str], only: Only = None) -> Scores:
        """Compute every metric, or at least those in `only`."""

    def scores_by_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        """Score each group's windows. `groups` holds one code per window, counted from 0."""

    def scores_without_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        """Score all windows together, leaving out each group in turn, as a jackknife does."""

    def loss(self, y: Array, outputs: Array) -> float:
        """The mean loss of `outputs`, with the classes balanced."""

    def label_columns(self, y: Array, names: Sequence[str]) -> dict[str, Array]: ...

    def output_columns(self, outputs: Array, names: Sequence[str]) -> dict[str, Array]: ...

    def output_names(self, names: Sequence[str]) -> list[str]:
        """The columns of `output_columns` that hold the outputs themselves."""


class Classification:
    headline = ("f1", "auc")
    metrics: tuple[str, ...] = (
        *("f1", "f1_weighted", "auc", "auc_weighted"),
        *("accuracy", "balanced_accuracy", "mcc", "kappa"),
    )
    criterion = "auc"

    def weights(self, y: Array) -> NDArray[np.float32]:
        counts = np.bincount(y)
        return (len(y) / (np.count_nonzero(counts) * counts[y])).astype(np.float32)

    def losses(self, raw: "Tensor", y: "Tensor") -> "Tensor":
        from torch.nn.functional import cross_entropy

        return cross_entropy(raw, y, reduction="none")

    def output(self, raw: "Tensor") -> "Tensor":
        return raw.double().softmax(dim=1)

    def score(self, y: Array, outputs: Array, names: Sequence[str], only: Only = None) -> Scores:
        found = self.scores_by_group(y, outputs, np.zeros(len(y), dtype=int), names, only)
        scores: Scores = {
            name: None if np.isnan(v[0]) else float(v[0]) for name, v in found.items()
        }
        reasons = [f"every test window is '{names[y[0]]}'"] if (y == y[0]).all() else []
        reasons += [
            f"no window is labelled or predicted '{name}'"
            for name in names
            if scores.get(class_column(name), 0) is None
        ]
        return scores | {"undefined": "; ".join(reasons) or None}

    def scores_by_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        counts = metrics.confusions(y, outputs.argmax(axis=1), groups, len(names))
        return self._scores(counts, lambda: metrics.areas(y, outputs, groups), names, only)

    def scores_without_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        counts = metrics.confusions(y, outputs.argmax(axis=1), groups, len(names))
        rest = counts.sum(axis=0) - counts
        return self._scores(rest, lambda: metrics.areas_without(y, outputs, groups), names, only)

    def _scores(
        self, counts: Array, areas: Callable[[], Array], names: Sequence[str], only: Only
    ) -> GroupScores:
        """Derive the wanted metrics from confusion matrices and from each class's AUC."""
        every = [*self.metrics, *map(class_column, names)]
        wanted = [name for name in every if only is None or name in only]
        ranked = {"auc", "auc_weighted"}
        found: GroupScores = {}
        if not ranked.issuperset(wanted):
            found, f1 = metrics.of_confusions(counts)
            found |= dict(zip(map(class_column, names), f1.T, strict=True))
        if not ranked.isdisjoint(wanted):
            found["auc"] = metrics.average(by_class := areas())
            found["auc_weighted"] = metrics.average(by_class, counts.sum(axis=2))
        return {name: found[name] for name in wanted}

    def loss(self, y: Array, outputs: Array) -> float:
        given = np.maximum(outputs[np.arange(len(y)), y], np.finfo(float).tiny)
        return float(-(np.log(given) * self.weights(y)).mean())

    def label_columns(self, y: Array, names: Sequence[str]) -> dict[str, Array]:
        return {"label": np.asarray(names)[y]}

    def output_columns(self, outputs: Array, names: Sequence[str]) -> dict[str, Array]:
        probabilities = dict(zip(self.output_names(names), outputs.T, strict=True))
        return {"predicted": np.asarray(names)[outputs.argmax(axis=1)], **probabilities}

    def output_names(self, names: Sequence[str]) -> list[str]:
        return [f"p_{name}" for name in names]


def class_column(name: str) -> str:
    """The name of the column that holds one class's F1."""
    return "f1_class_weighted" if name == "weighted" else f"f1_{name}"


class Regression:
    """Targets lie in [0, 1]. SAGR is the share of predictions on the truth's side of 0.5."""

    headline = ("rmse", "sagr")
    metrics: tuple[str, ...] = headline
    criterion = "rmse"

    def weights(self, y: Array) -> NDArray[np.float32]:
        return np.ones(len(y), dtype=np.float32)

    def losses(self, raw: "Tensor", y: "Tensor") -> "Tensor":
        return (raw - y).square().mean(dim=1)

    def output(self, raw: "Tensor") -> "Tensor":
        return raw.double()

    def score(self, y: Array, outputs: Array, names: Sequence[str], only: Only = None) -> Scores:
        found = self.scores_by_group(y, outputs, np.zeros(len(y), dtype=int), names)
        return {name: float(values[0]) for name, values in found.items()} | {"undefined": None}

    def scores_by_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        return self._scores(self._totals(y, outputs, groups), names)

    def scores_without_group(
        self, y: Array, outputs: Array, groups: Array, names: Sequence[str], only: Only = None
    ) -> GroupScores:
        totals = self._totals(y, outputs, groups)
        return self._scores(totals.sum(axis=0) - totals, names)

    def _totals(self, y: Array, outputs: Array, groups: Array) -> Array:
        """Per group: the number of windows, then each target's squared errors and agreements."""
        terms = np.ones((len(y), 1)), np.square(outputs - y), (y >= 0.5) == (outputs >= 0.5)
        return metrics.sums(np.hstack(terms), groups)

    def _scores(self, totals: Array, names: Sequence[str]) -> GroupScores:
        with np.errstate(invalid="ignore"):
            squared, agreed = np.hsplit(totals[:, 1:] / totals[:, :1], 2)
        by_target = {"rmse": np.sqrt(squared), "sagr": agreed}
        scores = {metric: values.mean(axis=1) for metric, values in by_target.items()}
        for metric, values in by_target.items():
            scores |= {f"{metric}_{n}": column for n, column in zip(names, values.T, strict=True)}
        return scores

    def loss(self, y: Array, outputs: Array) -> float:
        return float(np.square(outputs - y).mean())

    def label_columns(self, y: Array, names: Sequence[str]) -> dict[str, Array]:
        return {f"label_{name}": column for name, column in zip(names, y.T, strict=True)}

    def output_columns(self, outputs: Array, names: Sequence[str]) -> dict[str, Array]:
        return dict(zip(self.output_names(names), outputs.T, strict=True))

    def output_names(self, names: Sequence[str]) -> list[str]:
        return [f"predicted_{name}" for name in names]


TASKS: dict[str, Task] = {"classification": Classification(), "regression": Regression()}
