"""Removing what is no neural activity: motion, blood flow and other shared signals."""
