"""Random changes to a batch of training windows."""

import torch
from torch import Tensor

from sweep.settings.training import Training


def augment(batch: Tensor, settings: Training) -> Tensor:
    n, channels, times = batch.shape
    device = batch.device
    if reach := round(settings.shift * times):
        offsets = torch.randint(2 * reach + 1, (n,), device=device)
        padded = torch.nn.functional.pad(batch, (reach, reach), mode="reflect")
        batch = padded.unfold(2, times, 1)[torch.arange(n, device=device), :, offsets]
    if settings.gain:
        batch = batch * (settings.gain * torch.randn(n, channels, 1, device=device)).exp()
    if settings.noise:
        spread = batch.std(dim=2, keepdim=True)
        batch = torch.addcmul(batch, torch.randn_like(batch), settings.noise * spread)
    if settings.channel_dropout:
        batch = batch * (torch.rand(n, channels, 1, device=device) >= settings.channel_dropout)
    if settings.flip:
        batch = torch.where(torch.rand(n, 1, 1, device=device) < 0.5, -batch, batch)
    return batch


def mirror_half(
    batch: Tensor, y: Tensor, opposite: Tensor, swapped: Tensor
) -> tuple[Tensor, Tensor]:
    """Mirror each window with probability one half, and swap its class or targets to match."""
    chosen = torch.rand(len(batch), device=batch.device) < 0.5
    if y.is_floating_point():
        y = torch.where(chosen[:, None], y[:, swapped], y)
    else:
        y = torch.where(chosen, swapped[y], y)
    return torch.where(chosen[:, None, None], batch[:, opposite], batch), y
