"""The strength of synchrony, from the areas of correlograms."""
