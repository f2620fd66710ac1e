"""The named quantities of a problem: its objective terms, its limits, and those always shown."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fxto.errors import InputError
from fxto.problem.goals import FAILURE, Constraint, Quantity, Term
from fxto.problem.problem import Problem
from fxto.responses.registry import OPTIONS, takes_case

SLACK = 2e-3
"""A constraint counts as met within this share of its limit."""
# Responses that take in all load cases by themselves: the two sums, and the extremes.
_OVER_ALL_CASES = ("strain_energy", "compliance", "peak_stress", "buckling", "frequency", FAILURE)
BULK = "max_thickness_penalty"
_SMOOTHING = ("perimeter", "regularization", "overhang_penalty", BULK)
_MARK = "@"  # before the number of a case; no user's name can hold it
OF_STIFFNESS = ("strain_energy", "compliance", "displacement")
"""The responses that measure how soft a part is."""


@dataclass(frozen=True)
class NamedQuantity:
    """One use of a response. Those with the same `name` share its values."""

    name: str
    key: str  # in the problem file
    quantity: Quantity

    @property
    def title(self) -> str:
        """The name that users see, which all cases of one limit share."""
        return self.name.partition(_MARK)[0]

    @property
    def slot(self) -> str:
        """What tells it from all other uses, as in a checkpoint."""
        return self.key + self.name.removeprefix(self.title)

    @property
    def side(self) -> int:
        """+1 if high values hurt, −1 if low ones do."""
        if isinstance(self.quantity, Constraint):
            return -1 if self.quantity.relation == "min" else 1
        return -1 if isinstance(self.quantity, Term) and self.quantity.weight < 0 else 1


def quantities_of(problem: Problem) -> list[NamedQuantity]:
    """Unnamed constraints take their response's name, numbered if that is taken by another.

    A limit without a `case` holds in every case, so it becomes one quantity for each.
    """
    shown = ["strain_energy", "volume"]
    shown += [FAILURE] * (bool(problem.flaws) and not problem.uses(FAILURE))
    quantities = [NamedQuantity(name, name, Quantity(response=name)) for name in shown]

    def add(name: str, key: str, quantity: Quantity, chosen: bool) -> None:
        taken = {e.name for e in quantities if _definition(e.quantity) != _definition(quantity)}
        if name in taken and chosen:
            raise InputError(f"{key}: '{name}' already names another quantity; rename it")
        free = next(n for n in (name, *(f"{name}_{i}" for i in range(2, 999))) if n not in taken)
        quantities.append(NamedQuantity(free, key, quantity))

    rules = {"overhang_penalty": Term()} if problem.design.overhang else {}
    rules |= {BULK: Term()} if problem.design.max_thickness else {}
    for name, term in (rules | problem.objective).items():
        named = term.model_copy(update={"response": term.response or name})
        add(name, f"objective.{name}", named, chosen=named.response != name)
    for i, limit in enumerate(problem.constraint):
        add(limit.name or limit.response, f"constraint.{i}", limit, chosen=limit.name is not None)
    return [one for named in quantities for one in _in_each_case(named, problem.cases)]


def _in_each_case(named: NamedQuantity, cases: dict[str, float]) -> list[NamedQuantity]:
    limit = named.quantity
    by_case = takes_case(limit.response or "") and limit.response not in _OVER_ALL_CASES
    is_plain = list(cases.values()) == [1]
    if is_plain or not (isinstance(limit, Constraint) and by_case and limit.case is None):
        return [named]
    return [
        NamedQuantity(f"{named.name}{_MARK}{i}", named.key, limit.model_copy(update={"case": case}))
        for i, case in enumerate(cases)
    ]


def by_title(
    quantities: list[NamedQuantity], names: Mapping[str, object], size: Callable[[str], float]
) -> dict[str, str]:
    """For each name that users see, the one among `names` to show: that of the worst case."""
    shown: dict[str, str] = {}
    for named in quantities:
        if named.name in names and named.title not in shown:
            cases = [(e.side * size(e.name), e.name) for e in quantities if e.key == named.key]
            shown[named.title] = max(cases)[1]
    return shown


def _definition(quantity: Quantity) -> tuple[object, ...]:
    return quantity.response, *(getattr(quantity, option) for option in OPTIONS)


def peak_names(quantities: list[NamedQuantity]) -> set[str]:
    """Of the responses that are peak stresses."""
    return {named.name for named in quantities if named.quantity.response == "peak_stress"}


def goal_titles(quantities: list[NamedQuantity]) -> list[str]:
    """Name what the user asks for: the objective's terms and the limits, without the smoothing."""
    goals = (e for e in quantities if isinstance(e.quantity, Term | Constraint))
    return list(dict.fromkeys(e.title for e in goals if e.quantity.response not in _SMOOTHING))
