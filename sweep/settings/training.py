"""The settings of the training loop. A study, a model or a search may set any of them."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Training(Section):
    lr: float = Field(1e-3, gt=0)
    batch_size: int = Field(64, ge=1)
    epochs: int = Field(100, ge=1)
    weight_decay: float = Field(0.0, ge=0)
    balance: Literal["weights", "oversample", "none"] = "weights"
    mixed_precision: bool = True
    # "one-cycle" raises the rate to `lr` and anneals it over `epochs`, and keeps the last weights.
    schedule: Literal["constant", "one-cycle"] = "constant"
    # Raise `epochs` until they hold this many steps, or few windows would hardly be trained on.
    min_steps: int = Field(0, ge=0)
    # Move the outputs this share of the way from balanced classes to the training shares.
    prior: float = Field(0.0, ge=0, le=1)

    # Trained weights to start from, and the layers of theirs that stay fixed.
    init: str | None = None
    freeze: str | None = None

    # The validation metric that chooses the epoch. "auto" is the task's own.
    monitor: str = "auto"
    # The monitor is averaged over this many epochs, so that one lucky epoch does not win.
    smoothing: int = Field(3, ge=1)
    patience: int = Field(15, ge=1)
    # Halve the learning rate whenever a third of the patience passes without a gain.
    plateau: bool = False
    # Use a moving average of the weights over about this many epochs. 0 uses the last weights.
    average: float = Field(2.0, ge=0)
    # Train again on training and validation windows together, for the chosen number of epochs.
    refit: bool = True

    # What is done to every window, in this order. 0 turns a step off.
    highpass: float = Field(0.0, ge=0)
    lowpass: float = Field(0.0, ge=0)
    normalize: Literal["channel", "robust", "window", "none"] = "channel"
    # Scale each window as a whole to one amplitude, which keeps the ratios of its channels.
    level: bool = False
    clip: float = Field(0.0, ge=0)
    # Whiten by the training windows' covariance, with this much added to its unit diagonal.
    decorrelate: float = Field(0.0, ge=0)

    # Augmentation: noise and gain relative to a channel's spread, shift as a share of the window.
    noise: float = Field(0.0, ge=0)
    gain: float = Field(0.0, ge=0)
    shift: float = Field(0.0, ge=0, le=0.5)
    channel_dropout: float = Field(0.0, ge=0, lt=1)
    flip: bool = False
    # Train on windows and on their left-right mirror images, and average both when predicting.
    mirror: bool = False

    # These two read the test subject's unlabelled signal.
    align: bool = False
    adapt_bn: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("highpass must be below lowpass")
        return self

    @property
    def fixed_length(self) -> bool:
        return self.schedule == "one-cycle"

    @property
    def adapted(self) -> bool:
        return self.align or self.adapt_bn


ADAPTING = ("align", "adapt_bn")
PREPARING = ("highpass", "lowpass", "normalize", "level", "clip", "decorrelate")
# The settings that format 1 lacks. A job lists one only where it is not at its default, so that
# the keys of stored folds hold. The constructor in a model file keeps such a name.
LATER = frozenset(
    {"schedule", "min_steps", "prior", "highpass", "lowpass", "level", "clip", "decorrelate"}
    | {"flip", "mirror", "init", "freeze"}
)
