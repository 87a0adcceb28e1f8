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
CPU_LIMITS = {"solve": 150, "encode": 150, "cost": 60}
# Whole solvers climb these sizes, in bits per axis, until they fail. Ours goes on to the far one.
LADDERS = {"heat": (3, 4, 5, 6, 7), "poisson": (3, 4, 5, 6), "elements": (3, 4)}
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
    """

    task: str
    tool: str
    name: str
    title: str
    timed_runs: int = 0
    kinds: tuple[str, ...] = ("heat", "poisson")

    @property
    def module(self) -> str:
        return f"{__package__}.{'cost' if self.task == 'cost' else 'with'}_{self.tool}"

    @property
    def cases(self) -> tuple[str, ...]:
        if self.task != "cost":
            return CASES_BY_TASK[self.task]
        far = {kind: [bits] for kind, bits in FAR.items() if self.tool == OURS}
        return tuple(f"{k}{bits}" for k in self.kinds for bits in (*LADDERS[k], *far.get(k, ())))

    def key(self, case: str) -> str:
        return f"{self.task}/{self.tool}/{self.name}/{case}"


def _ours(method: str, remark: str = "", runs: int = 9) -> Route:
    return Route("solve", OURS, method, f"`{method}`{remark}", runs)


ROUTES = (
    *map(_ours, ("auto", "direct", "definite", "qsvt", "polynomial")),
    _ours("kernel_reflection", " given ‖x‖"),
    _ours("reference", ", the paper's", runs=3),
    # The ratios rest on the fastest peer, so the slower ones are timed once.
    Route("solve", "qrisp", "inversion", "Qrisp `inv`", 3),
    Route("solve", "qrisp", "kernel_reflection", "Qrisp `dalzell_inversion` given ‖x‖", 1),
    Route("solve", "unitaria", "structured", "unitaria", 1),
    Route("solve", "unitaria", "dense", "unitaria, dense (emulated)"),
    Route("cost", OURS, "auto", "qiskit-qlsp", kinds=tuple(LADDERS)),
    Route("cost", "qrisp", "inversion", "Qrisp `inv`"),
    Route("cost", "qrisp", "kernel_reflection", "Qrisp `dalzell_inversion` given ‖x‖"),
    Route("cost", "unitaria", "structured", "unitaria"),
    Route("cost", "unitaria", "multilevel", "unitaria, multilevel", kinds=("elements",)),
    Route("encode", OURS, "auto", "qiskit-qlsp"),
    Route("encode", "qrisp", "constructors", "Qrisp, constructors"),
    Route("encode", "qrisp", "gates", "Qrisp, gate by gate"),
    Route("encode", "unitaria", "nodes", "unitaria"),
    Route("encode", "qiskit", "dense", "Qiskit, dense"),
)
