"""Public recordings for learning xsync."""
