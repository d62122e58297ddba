"""What a study is asked to do: typed settings, and how files and flags become them."""

from sweep.settings.schema import Settings

__all__ = ["Settings"]
