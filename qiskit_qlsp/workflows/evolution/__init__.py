"""Equations solved through circuits, in time or for their steady state."""
