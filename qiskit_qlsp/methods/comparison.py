"""What the choice weighed: each design's cost per success, and why other methods had none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from qiskit_qlsp.methods.options import TIE
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.report import table

# Rounds that stop short of certainty are cheapest per success: x / sin² x is least here.
_BEST_ANGLE = 1.1656
DEPTH, T_COUNT = "depth", "T count"
"""What designs may be priced in."""


class MethodOption(NamedTuple):
    """A design that was considered. Its depth is a quick guess, unless it was routed.

    For the target ``"clifford+t"``, both figures are T counts.
    """

    method: str
    design: str
    queries: int
    depth_guess: float
    depth_per_success_guess: float


@dataclass(frozen=True)
class Route:
    """A design with its price.

    Attributes:
        program: The circuit, without amplification.
        depth: Its two-qubit depth, loading included; for Clifford+T, its T count.
        success: Its success probability.
        is_routed: Whether the depth is that on the target, and no guess.
        needs_norm: Whether it is built on a ‖x‖ that the caller did not give.
        is_too_slow: Whether it is passed over for the time that simulating it would take.
    """

    program: Program
    depth: float
    success: float
    is_routed: bool = False
    needs_norm: bool = False
    is_too_slow: bool = False

    @property
    def per_success(self) -> float:
        """The depth per success, without amplification."""
        return self._with(0)

    @property
    def rounds(self) -> int:
        """The rounds of amplification that give the least depth per success."""
        fewer = max(math.floor((_BEST_ANGLE / self._angle - 1) / 2), 0)
        return min(0, fewer, fewer + 1, key=self._with)

    @property
    def amplified(self) -> float:
        """The depth per success with those rounds."""
        return self._with(self.rounds)

    @property
    def _angle(self) -> float:
        return math.asin(math.sqrt(min(max(self.success, 1e-300), 1.0)))

    def _with(self, rounds: int) -> float:
        # A reflection follows each use, and takes a few layers for each qubit.
        depth = (
            2 * rounds + 1
        ) * self.depth + 2 * rounds * 5 * self.program.inverse.core.scratch.start
        return depth / math.sin((2 * rounds + 1) * self._angle) ** 2


class Comparison(tuple[MethodOption, ...]):
    """The designs that were considered. It prints as a table, with the reasons of the others.

    Attributes:
        routes: The same designs, with their prices.
        refusals: Why each other method had no design.
        basis: Where the success probabilities come from, in words.
        built: The design that was built before the others were priced, if any.
        unit: What the routes are priced in.
    """

    routes: tuple[Route, ...]
    refusals: Mapping[str, str]
    basis: str
    built: Program | None
    unit: str

    def __new__(
        cls,
        routes: Iterable[Route] = (),
        refusals: Mapping[str, str] | None = None,
        basis: str = "",
        built: Program | None = None,
        unit: str = DEPTH,
    ) -> Self:
        """Keep the routes, and list those that can be built as they are."""
        routes = tuple(routes)
        rows = [(r.program, r.depth, r.per_success) for r in routes if not r.needs_norm]
        self = super().__new__(
            cls,
            [MethodOption(p.inverse.method, p.description, p.queries, *cost) for p, *cost in rows],
        )
        self.routes, self.refusals, self.basis, self.built = routes, refusals or {}, basis, built
        self.unit = unit
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.routes, self.refusals, self.basis, self.built, self.unit)

    @property
    def chosen(self) -> Route:
        """The cheapest per success without amplification, which is the one that is built."""
        if self.built:
            return next(route for route in self.routes if route.program is self.built)
        free = [r for r in self.routes if not (r.needs_norm or r.is_too_slow)]
        free.sort(key=lambda r: r.per_success)
        # Guesses cannot tell near ties apart, and there fewer qubits are the safer choice.
        limit = free[0].per_success * (1.0 if free[0].is_routed else TIE)
        return min(
            (r for r in free if r.per_success <= limit),
            key=lambda r: r.program.inverse.core.num_qubits,
        )

    @property
    def cheapest(self) -> Route:
        """The cheapest per success, once ‖x‖ is roughly known and amplification is allowed."""
        return min(self.routes, key=lambda route: route.amplified)

    def as_dicts(self) -> list[dict[str, object]]:
        """Return the rows of the table, as values that JSON can hold."""
        figures = ("depth", "is_routed", "success", "per_success", "amplified", "needs_norm")
        names = {"depth": "t_count", "is_routed": "is_counted"} if self.unit == T_COUNT else {}
        return [
            {
                "method": program.inverse.method,
                "design": program.description,
                "queries": program.queries,
            }
            | {names.get(name, name): getattr(route, name) for name in figures}
            | {"is_chosen": route is self.chosen}
            for route, program in ((route, route.program) for route in self.routes)
        ]

    def __str__(self) -> str:
        return "\n".join([self._table("plain"), *self._remarks()])

    def _repr_html_(self) -> str:
        return self._table("html") + table([[line] for line in self._remarks()], form="html")

    def _table(self, form: str) -> str:
        def row(route: Route) -> list[str]:
            program, mark = route.program, "" if route.is_routed else "~"
            times = route.per_success / self.chosen.per_success
            lost = "needs ‖x‖" if route.needs_norm else f"{times:.3g} times as dear"
            lost = "slow to simulate" if route.is_too_slow and times < 1 else lost
            return [
                f"{program.queries:.6g}",
                f"{mark}{route.depth:.3g}",
                f"{route.success:.2g}",
                *(f"{mark}{cost:.3g}" for cost in (route.per_success, route.amplified)),
                "chosen" if route is self.chosen else lost,
                f"{program.inverse.method}: {program.description}",
            ]

        headers = ["queries", self.unit, "success", "per success", "amplified", "verdict", "design"]
        return table([headers, *map(row, self.routes)], form=form)

    def _remarks(self) -> list[str]:
        work = "routing" if self.unit == DEPTH else "counting"
        legend = f"~ marks a guess made without {work}. Success probabilities are {self.basis}."
        return [legend, *(f"{name}: {reason}" for name, reason in self.refusals.items())]
