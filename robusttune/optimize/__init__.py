"""`optimize`, written once for any tuner that can ask and tell: local or remote."""

from robusttune.optimize.interface import Optimizing

__all__ = ["Optimizing"]
