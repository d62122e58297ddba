"""What cropping leaves of each piece of a run."""

from dataclasses import dataclass

from data.read.recording import Piece, Run
from data.recipes.schema import Crop
from data.window.preprocess import resampled_length


@dataclass(frozen=True)
class Stretch:
    """What cropping leaves of a piece, and the rate that it will have."""

    run: Run
    piece: Piece
    kept: slice
    # Seconds on the run's clock of the first kept sample.
    lead: float
    sfreq: float
    n_times: int

    def sample(self, seconds: float) -> int:
        return round((seconds - self.lead) * self.sfreq)

    def seconds(self, sample: int) -> float:
        return self.lead + sample / self.sfreq


def crop(run: Run, limits: Crop, sfreq: float, target: float) -> list[Stretch]:
    """Crop the pieces. The recipe's limits apply to the run as a whole, and not to each piece."""
    stretches = []
    for piece in run.pieces:
        after = run.duration(sfreq) - (piece.start + piece.n_times / sfreq)
        begin = round((limits.start - piece.start) * sfreq)
        first = min(max(begin, 0), piece.n_times)
        last = piece.n_times - max(round((limits.end - after) * sfreq), 0)
        if limits.duration:
            last = min(last, begin + round(limits.duration * sfreq))
        last = max(first, last)
        n_times = resampled_length(last - first, sfreq, target)
        lead = piece.start + first / sfreq
        stretches.append(Stretch(run, piece, slice(first, last), lead, target, n_times))
    return [stretch for stretch in stretches if stretch.n_times] or stretches[:1]
