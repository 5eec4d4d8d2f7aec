"""Converts binary decimals and 32-bit floats to the numbers that their writers meant."""

from decimal import Decimal

import numpy as np

# Turning an integer into digits takes quadratic time. This is over 1,200 digits.
_MAX_DECIMAL_BYTES = 512
_MAX_SCALE = 20_000


def scaled_decimal(unscaled: bytes, scale: int) -> Decimal:
    """A big-endian two's complement integer over 10**scale, or NaN if that is absurdly long."""
    if len(unscaled) > _MAX_DECIMAL_BYTES or abs(scale) > _MAX_SCALE:
        return Decimal("NaN")
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale:d}")


def widened(float32: float) -> float:
    """The shortest decimal that is this 32-bit float: 0.1, and not 0.10000000149."""
    return float32 if float32.is_integer() and abs(float32) < 2**24 else _shortest(float32)


def _shortest(float32: float) -> float:
    return float(np.format_float_scientific(np.float32(float32), unique=True))
