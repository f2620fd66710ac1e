"""The named quantities of a problem: its objective terms, its constraints, and two always shown."""

from dataclasses import dataclass

from fxto.errors import InputError
from fxto.problem.goals import Constraint, Quantity, Term
from fxto.problem.problem import Problem

SLACK = 2e-3
"""A constraint counts as met within this share of its limit."""


@dataclass(frozen=True)
class NamedQuantity:
    """One use of a response. Those with the same `name` share its values."""

    name: str
    key: str  # in the problem file
    quantity: Quantity

    @property
    def side(self) -> int:
        """+1 if high values hurt, −1 if low ones do."""
        if isinstance(self.quantity, Constraint):
            return -1 if self.quantity.relation == "min" else 1
        return -1 if isinstance(self.quantity, Term) and self.quantity.weight < 0 else 1


def quantities_of(problem: Problem) -> list[NamedQuantity]:
    """Unnamed constraints take their response's name, numbered if that is taken by another."""
    quantities = [
        NamedQuantity(name, name, Quantity(response=name)) for name in ("strain_energy", "volume")
    ]

    def add(name: str, key: str, quantity: Quantity, chosen: bool) -> None:
        taken = {e.name for e in quantities if _definition(e.quantity) != _definition(quantity)}
        if name in taken and chosen:
            raise InputError(f"{key}: '{name}' already names another quantity; rename it")
        free = next(n for n in (name, *(f"{name}_{i}" for i in range(2, 999))) if n not in taken)
        quantities.append(NamedQuantity(free, key, quantity))

    rules = {"overhang_penalty": Term()} if problem.design.overhang else {}
    for name, term in (rules | problem.objective).items():
        named = term.model_copy(update={"response": term.response or name})
        add(name, f"objective.{name}", named, chosen=named.response != name)
    for i, limit in enumerate(problem.constraint):
        add(limit.name or limit.response, f"constraint.{i}", limit, chosen=limit.name is not None)
    return quantities


def _definition(quantity: Quantity) -> tuple[object, ...]:
    return quantity.response, quantity.where, quantity.direction, quantity.exponent, quantity.case


def peak_names(quantities: list[NamedQuantity]) -> set[str]:
    """Of the responses that are peak stresses."""
    return {named.name for named in quantities if named.quantity.response == "peak_stress"}
