"""Regions that a person draws: shapes, ImageJ files and mask images."""
