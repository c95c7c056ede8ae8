"""Single-trial responses: their features, and how well they tell conditions apart."""

__all__: list[str] = []
