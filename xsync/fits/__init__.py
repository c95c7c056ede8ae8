"""Models fitted to results: Gabor functions, tuning curves and regressions over pairs."""

__all__: list[str] = []
