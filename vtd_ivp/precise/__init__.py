"""VTD(r, k) on a given mesh in any precision, on mpmath.

This runs the schemes, steps and postprocessing of `vtd_ivp.VTDMethod` on other numbers. It
needs the extra ``precise``.
"""

try:
    import mpmath as _mpmath  # noqa: F401
except ImportError as error:
    raise ImportError("`vtd_ivp.precise` needs mpmath, from the extra `precise`.") from error

from ._solve import solve

__all__ = ["solve"]
