"""The sensor agent, the protocols that it speaks, and the engines that run it."""

__all__: list[str] = []
