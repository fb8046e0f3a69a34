"""Mathematics on arrays: filters, smoothers, kriging and likelihood ratios. Knows no network."""

__all__: list[str] = []
