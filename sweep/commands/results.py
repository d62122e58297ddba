"""The `Study` object that the Python interface returns."""

from sweep import report
from sweep.record import study


class Study(study.Study):
    """A study's results, as `run_study` returns them. A notebook shows it as its ranking.

    The tables are read from the study folder on each call, so they are always current.

    Args:
        path: The study folder.

    Example:
        >>> study = sweep.Study("runs/eegmat")
        >>> study.folds().groupby("model")["auc"].mean()
    """

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return report.ranking_html(self)
