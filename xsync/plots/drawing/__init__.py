"""Drawing each kind of picture with matplotlib."""
