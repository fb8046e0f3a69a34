"""Figures and the report. Both are made from a result's tables alone, so a saved result can be drawn again."""
