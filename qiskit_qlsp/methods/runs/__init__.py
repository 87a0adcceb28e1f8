"""The last step of a run, in one circuit."""
