"""The tasks. Each defines its loss, output, metrics and columns in a table of predictions."""

import warnings
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Array = NDArray[Any]
# Metrics by name. An undefined one is None, and the entry "undefined" then says why.
Scores = dict[str, Any]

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

    def score(
        self, y: Array, outputs: Array, names: Sequence[str], only: Collection[str] | None = None
    ) -> Scores:
        """Compute every metric, or at least those in `only`."""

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
        *("accuracy", "balanced_accuracy", "mcc"),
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

    def score(
        self, y: Array, outputs: Array, names: Sequence[str], only: Collection[str] | None = None
    ) -> Scores:
        from sklearn import metrics

        predicted = outputs.argmax(axis=1)
        f1 = partial(metrics.f1_score, y, predicted, zero_division=0)
        formulas: dict[str, Callable[[], float]] = {
            "f1": partial(f1, average="macro"),
            "f1_weighted": partial(f1, average="weighted"),
            "auc": partial(_auc, y, outputs, weighted=False),
            "auc_weighted": partial(_auc, y, outputs, weighted=True),
            "accuracy": partial(metrics.accuracy_score, y, predicted),
            "balanced_accuracy": partial(metrics.balanced_accuracy_score, y, predicted),
            "mcc": partial(metrics.matthews_corrcoef, y, predicted),
        }
        reasons = {}
        if len(np.unique(y)) < 2:
            reason = f"every test window is '{names[y[0]]}'"
            reasons = dict.fromkeys(("auc", "auc_weighted", "mcc"), reason)
        for index, name in enumerate(names):
            column = class_column(name)
            formulas[column] = partial(f1, labels=[index], average="macro")
            if index not in y and index not in predicted:
                reasons[column] = f"no window is labelled or predicted '{name}'"
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of absent classes
            scores: Scores = {
                name: None if name in reasons else float(formula())
                for name, formula in formulas.items()
                if only is None or name in only
            }
        scores["undefined"] = "; ".join(dict.fromkeys(reasons.values())) or None
        return scores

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


def _auc(y: Array, probabilities: Array, *, weighted: bool) -> float:
    """One-vs-rest AUC over the classes that occur in `y`, as Mann and Whitney's statistic.

    A blend scores thousands of mixtures, and scikit-learn takes fifty times as long for each.
    """
    present, counts = np.unique(y, return_counts=True)
    areas = []
    for index in present:
        own, others = probabilities[y == index, index], np.sort(probabilities[y != index, index])
        below = np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")
        areas.append(below.mean() / 2 / len(others))
    return float(np.average(areas, weights=counts if weighted else None))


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

    def score(
        self, y: Array, outputs: Array, names: Sequence[str], only: Collection[str] | None = None
    ) -> Scores:
        from sklearn.metrics import root_mean_squared_error

        by_target = {
            "rmse": root_mean_squared_error(y, outputs, multioutput="raw_values"),
            "sagr": ((y >= 0.5) == (outputs >= 0.5)).mean(axis=0),
        }
        scores: Scores = {metric: float(values.mean()) for metric, values in by_target.items()}
        for metric, values in by_target.items():
            scores |= {f"{metric}_{n}": float(v) for n, v in zip(names, values, strict=True)}
        return scores | {"undefined": None}

    def loss(self, y: Array, outputs: Array) -> float:
        return float(np.square(outputs - y).mean())

    def label_columns(self, y: Array, names: Sequence[str]) -> dict[str, Array]:
        return {f"label_{name}": column for name, column in zip(names, y.T, strict=True)}

    def output_columns(self, outputs: Array, names: Sequence[str]) -> dict[str, Array]:
        return dict(zip(self.output_names(names), outputs.T, strict=True))

    def output_names(self, names: Sequence[str]) -> list[str]:
        return [f"predicted_{name}" for name in names]


TASKS: dict[str, Task] = {"classification": Classification(), "regression": Regression()}
