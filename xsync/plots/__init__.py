"""Pictures of results and recordings, on matplotlib."""

__all__: list[str] = []
