"""Topology, who contacts whom and when, the budget, and link faults. Knows no filter."""

__all__: list[str] = []
