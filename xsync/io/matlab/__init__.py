"""MATLAB and FieldTrip files."""
