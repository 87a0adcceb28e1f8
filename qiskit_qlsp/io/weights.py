"""The weight of an integral as text: a formula, or a point, a mean, a flux or the energy."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import cast

from qiskit_qlsp import equations
from qiskit_qlsp.equations.functionals import WeightLike
from qiskit_qlsp.equations.named_outputs import Weights
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError

from .expressions import Expression

_NAMED = re.compile(r"\s*(point|mean|flux|energy)\s*(?:\((.*)\))?\s*", re.IGNORECASE | re.DOTALL)
_NAME = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^\W\d][\w-]*))\s*""")
_FIELD = re.compile(r"""(?:^|,)\s*field\s*=\s*["']?(\w+)["']?$""")
# A comma that no bracket of a function encloses.
_COMMA = re.compile(r",(?![^()]*\))")


def parse_weight(text: str, where: str, parameters: Mapping[str, complex] | None = None) -> Weights:
    """Read one weight, or one for each of some fields, as ``u: y; v: -x``."""
    if ":" not in text or _NAMED.fullmatch(text):
        return _one_weight(text, where, parameters)
    pairs = (part.partition(":") for part in text.split(";"))
    return {name.strip(): _one_weight(own, where, parameters) for name, _, own in pairs}


def _one_weight(
    text: str, where: str, parameters: Mapping[str, complex] | None = None
) -> WeightLike:
    """Read a formula, or such as ``Point(0.6, 0.2)``, ``Mean(top, field=p)`` or ``Mean(x < 1)``."""

    def formula(
        part: str, variables: tuple[str, ...] = (*COORDINATES, "t")
    ) -> Expression | complex:
        found = Expression(part, variables, parameters=parameters, where=where)
        return found if found.variables else cast(complex, found())

    if not (named := _NAMED.fullmatch(text)):
        return formula(text)
    kind, inner = named[1].lower(), (named[2] or "").strip()
    field = None
    if kind in ("point", "mean") and (given := _FIELD.search(inner)):
        field, inner = given[1], inner[: given.start()].strip()
    name = (side := _NAME.fullmatch(inner)) and side[side.lastindex or 0]
    if kind == "point" and inner:
        return equations.Point(
            *(cast(float, formula(each, ())) for each in _COMMA.split(inner)), field=field
        )
    if kind == "mean":
        return equations.Mean(
            name if name and inner not in COORDINATES else formula(inner or "1"), field=field
        )
    if kind == "flux" and name:
        return equations.Flux(name)
    if kind == "energy" and not inner:
        return equations.Energy()
    forms = "Point(0.6, 0.2), Mean(top), Mean(x < 0.5), Flux(bottom) or Energy()"
    raise QLSPError(f"{where}: {text!r} is none of the forms {forms}.", argument="weight")
