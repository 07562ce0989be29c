"""The former home of `render`, which is now in `defactor.plotting.rendering`."""

from defactor.plotting.rendering import render

__all__ = ["render"]
