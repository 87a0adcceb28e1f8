"""The gates of a Stokes flow: its projector, and the change from waves to points."""
