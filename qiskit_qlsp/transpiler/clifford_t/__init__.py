"""Compilation to Clifford and T gates, within an operator error.

``planning`` writes a circuit as ``blocks`` of Clifford gates and phases, with its loops kept.
``budget`` shares the error among the phases, and finds their ``words``. ``writing`` then unrolls
the blocks into a circuit, and ``costs/t_counting.py`` adds them up instead.
"""
