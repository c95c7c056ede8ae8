"""The commands that work on files: ``xsync convert`` and ``xsync info``."""
