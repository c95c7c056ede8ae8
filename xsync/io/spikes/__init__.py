"""Spike times, from arrays, tables and spike sorters."""
