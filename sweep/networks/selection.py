"""The part of each window that a model reads: some of its channels, and a stretch of its time."""

from dataclasses import dataclass, replace

from torch import Tensor

from data.errors import unknown
from data.read.channel_names import channel_key
from models.errors import ModelError
from sweep.networks.layout import Layout
from sweep.settings.training import Training

SELECTING = ("channels", "crop_start", "crop_stop")


@dataclass(frozen=True)
class Selection:
    # The places of the channels, in the window's own order, and the bounds of a slice of samples.
    channels: tuple[int, ...]
    start: int
    stop: int

    @classmethod
    def of(cls, layout: Layout, settings: Training) -> "Selection | None":
        """Return what the settings select, or None if that is the whole window."""
        channels, crop_start, crop_stop = settings.channels, settings.crop_start, settings.crop_stop
        start = round(crop_start * layout.sfreq)
        stop = round(crop_stop * layout.sfreq) if crop_stop else layout.n_times
        if not start < stop <= layout.n_times:
            raise ModelError(
                f"a crop from {crop_start:g} to {stop / layout.sfreq:g} s does not lie within "
                f"windows of {layout.n_times / layout.sfreq:g} s. crop_start and crop_stop count "
                "from the start of the window."
            )
        everything = cls(tuple(range(len(layout.channels))), 0, layout.n_times)
        names = filter(None, map(str.strip, (channels or "").split(",")))
        places = tuple(sorted({_place(name, layout) for name in names})) or everything.channels
        return None if (chosen := cls(places, start, stop)) == everything else chosen

    def __call__(self, batch: Tensor) -> Tensor:
        return batch[:, list(self.channels), self.start : self.stop]

    def layout(self, whole: Layout) -> Layout:
        channels = [whole.channels[place] for place in self.channels]
        return replace(whole, channels=channels, n_times=self.stop - self.start)


def _place(name: str, layout: Layout) -> int:
    for spelt in (str, channel_key):
        if spelt(name) in (names := list(map(spelt, layout.channels))):
            return names.index(spelt(name))
    raise ModelError(str(unknown("channel", name, layout.channels, most=20)))
