"""Which tool is measured on which problem, and how each is named in the tables."""

from typing import NamedTuple

OURS = "qlsp"
TOOLS = (OURS, "qrisp", "unitaria", "qiskit")
TOL = 1e-2
MAX_BLOCK_ERROR = 1e-4
DEVICES = {"Heron": "FakeBoston", "Nighthawk": "FakeMiami"}
CASES_BY_TASK = {
    "solve": ("heat3", "heat4"),
    "encode": ("complex", "heat3", "heat4", "heat6", "heat10", "burgers"),
}
CALLS = ("first", "later")
CPU_LIMITS = {"solve": 150, "encode": 150, "cost": 60}
# Whole solvers climb these sizes, in bits per axis, until they fail. Our default goes on.
LADDERS = {"heat": (3, 4, 5, 6), "poisson": (3, 4, 5), "elements": (3, 4)}
FAR = {"heat": 50, "poisson": 25}


def kind_and_bits(case: str) -> tuple[str, int]:
    kind = case.rstrip("0123456789")
    return kind, int(case.removeprefix(kind) or 0)


def title_of(case: str) -> str:
    kind, bits = kind_and_bits(case)
    name = {"burgers": "Burgers", "poisson": "Poisson"}.get(kind, kind)
    return f"{name} {bits}" if bits else name


class Route(NamedTuple):
    """The function `{task}_{name}` of the module `with_{tool}`, or for a cost of `cost_{tool}`.

    Attributes:
        timed_runs: The fresh processes of whose times the median counts; 0 if it is not timed.
        kinds: The ladders that it climbs.
        algorithm: The name that it shares with other tools' routes, if it has a counterpart.
    """

    task: str
    tool: str
    name: str
    title: str
    timed_runs: int = 0
    kinds: tuple[str, ...] = ("heat", "poisson")
    algorithm: str = ""

    @property
    def module(self) -> str:
        return f"{__package__}.{'cost' if self.task == 'cost' else 'with'}_{self.tool}"

    @property
    def cases(self) -> tuple[str, ...]:
        if self.task != "cost":
            return CASES_BY_TASK[self.task]
        far = {kind: [bits] for kind, bits in FAR.items() if self.name == "auto"}
        return tuple(f"{k}{bits}" for k in self.kinds for bits in (*LADDERS[k], *far.get(k, ())))

    def key(self, case: str) -> str:
        return f"{self.task}/{self.tool}/{self.name}/{case}"


QSVT, REFLECTION, MULTILEVEL = ALGORITHMS = ("QSVT", "kernel reflection", "multilevel")


def _ours(method: str, title: str = "", runs: int = 5, algorithm: str = "") -> Route:
    return Route("solve", OURS, method, title or f"`{method}`", runs, algorithm=algorithm)


_INV, _DALZELL = "Qrisp `inv`", "Qrisp `dalzell_inversion`"
ROUTES = (
    _ours("auto", "default"),
    _ours("any_b", "default for any b"),
    *map(_ours, ("definite", "polynomial")),
    _ours("qsvt", algorithm=QSVT),
    _ours("kernel_reflection", algorithm=REFLECTION),
    _ours("reference", "`reference`, the paper's", runs=3),
    # The ratios rest on Qrisp, which is the quicker peer, so unitaria is timed once.
    Route("solve", "qrisp", "inversion", _INV, 3, algorithm=QSVT),
    Route("solve", "qrisp", "kernel_reflection", _DALZELL, 3, algorithm=REFLECTION),
    Route("solve", "unitaria", "structured", "unitaria", 1, algorithm=QSVT),
    Route("solve", "unitaria", "dense", "unitaria, dense (emulated)"),
    Route("cost", OURS, "auto", "default", kinds=tuple(LADDERS)),
    Route("cost", OURS, "any_b", "default for any b"),
    Route("cost", OURS, "qsvt", "`qsvt`", algorithm=QSVT),
    Route("cost", OURS, "kernel_reflection", "`kernel_reflection`", algorithm=REFLECTION),
    Route("cost", OURS, "multilevel", "`multilevel`", kinds=("elements",), algorithm=MULTILEVEL),
    Route("cost", "qrisp", "inversion", _INV, algorithm=QSVT),
    Route("cost", "qrisp", "kernel_reflection", _DALZELL, algorithm=REFLECTION),
    Route("cost", "unitaria", "structured", "unitaria", algorithm=QSVT),
    Route("cost", "unitaria", "multilevel", "unitaria", kinds=("elements",), algorithm=MULTILEVEL),
    Route("encode", OURS, "auto", "qiskit-qlsp"),
    Route("encode", "qrisp", "constructors", "Qrisp, constructors"),
    Route("encode", "qrisp", "gates", "Qrisp, gate by gate"),
    Route("encode", "unitaria", "nodes", "unitaria"),
    Route("encode", "qiskit", "dense", "Qiskit, dense"),
)
