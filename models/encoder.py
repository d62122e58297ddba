"""A pre-norm transformer encoder layer."""

from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from models import kernels
from models.kernels.attention import attention
from models.kernels.dropout import draw, gelu_dropout
from models.layers import Dropout


class SelfAttention(nn.Module):
    """Multi-head attention over (batch, tokens, width), with dropout on its weights."""

    def __init__(self, width: int, heads: int, dropout: float, *, fast: bool) -> None:
        super().__init__()
        self.qkv = nn.Linear(width, 3 * width)
        self.dropout = Dropout(dropout, fast=fast)
        self.out = nn.Linear(width, width)
        self.heads, self.fast = heads, fast

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(x).unflatten(2, (3, self.heads, -1))
        if self.fast and kernels.serve(qkv):
            return self.out(attention(qkv, draw(self.dropout)).flatten(2))
        q, k, v = rearrange(qkv, "b t qkv h d -> qkv b h t d")
        if self.fast:
            p = self.dropout.p if self.dropout.training else 0.0
            mixed = functional.scaled_dot_product_attention(q, k, v, dropout_p=p)
        else:
            mixed = self.dropout((q @ k.mT * q.shape[-1] ** -0.5).softmax(-1)) @ v
        return self.out(rearrange(mixed, "b h t d -> b t (h d)"))


class GeluDropout(Dropout):
    """GELU and then dropout."""

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and kernels.serve(x):
            return gelu_dropout(x, draw(self))
        return super().forward(functional.gelu(x))


class EncoderLayer(nn.Module):
    """Attention and a feed-forward block, each with a residual connection."""

    def __init__(self, width: int, heads: int, dropout: float, *, fast: bool) -> None:
        super().__init__()
        self.attend = nn.Sequential(
            nn.LayerNorm(width),
            SelfAttention(width, heads, dropout, fast=fast),
            Dropout(dropout, fast=fast),
        )
        self.feed = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 4 * width),
            GeluDropout(dropout, fast=fast),
            nn.Linear(4 * width, width),
            Dropout(dropout, fast=fast),
        )

    def forward(self, x: Tensor) -> Tensor:
        x = x + self.attend(x)
        return x + self.feed(x)
