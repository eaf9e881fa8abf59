"""From the user's options to a run that is ready for its first step."""

from .setup import Setup

__all__ = ["Setup"]
