"""The gates of ``method="preconditioned"``."""
