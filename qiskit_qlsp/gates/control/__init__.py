"""Puts whole circuits under control, and synthesises the result.

``reading`` turns a gate's hierarchy into a flat list of ``actions``, each with its own controls.
``frames`` finds those that need no control. ``compact`` writes the list for a simulator, and
``synthesis`` writes it with few CX gates, after ``simplification``.
"""
