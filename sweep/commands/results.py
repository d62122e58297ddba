"""A study's results as the Python interface hands them out."""

from sweep import report
from sweep.record import study


class Study(study.Study):
    """A study's results. The tables are read from its folder, so they are always current."""

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return report.ranking_html(self)
