"""Rounding for figures that people read or that files keep."""


def significant(value: float, digits: int) -> float:
    """Round to a number of significant digits.

    >>> significant(1234.5, 2), significant(0.012345, 3)
    (1200.0, 0.0123)
    """
    return float(f"{value:.{digits}g}")
