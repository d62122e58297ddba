"""The settings of the training loop. A study, a model or a search may set any of them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Training(Section):
    lr: float = Field(1e-3, gt=0)
    batch_size: int = Field(64, ge=1)
    epochs: int = Field(100, ge=1)
    weight_decay: float = Field(0.0, ge=0)
    balance: Literal["weights", "oversample", "none"] = "weights"
    mixed_precision: bool = True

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

    normalize: Literal["channel", "window", "none"] = "channel"
    # Augmentation: noise and gain relative to a channel's spread, shift as a share of the window.
    noise: float = Field(0.0, ge=0)
    gain: float = Field(0.0, ge=0)
    shift: float = Field(0.0, ge=0, le=0.5)
    channel_dropout: float = Field(0.0, ge=0, lt=1)

    # These two read the test subject's unlabelled signal.
    align: bool = False
    adapt_bn: bool = False

    @property
    def adapted(self) -> bool:
        return self.align or self.adapt_bn


ADAPTING = ("align", "adapt_bn")
