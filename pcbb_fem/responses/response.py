"""Responses and limits, as users hold and combine them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from pcbb_fem.errors import InputError
from pcbb_fem.physics.material import Penalties
from pcbb_fem.physics.model import Model
from pcbb_fem.responses.evaluator import CaseReduction, Evaluator, SumEvaluator
from pcbb_fem.runtime import checks
from pcbb_fem.solve.analysis import Analysis


class Response(ABC):
    """A number that the design decides. Sums and multiples are responses, and ``<=`` and ``>=`` give limits.

    Attributes:
        name: What messages and the summary call it.
        case_reduction: How its load cases make one number: ``"sum"``, ``"max"`` or ``"min"``.
        takes_penalty: Whether a form of its own declares the penalty.
    """

    name: str
    case_reduction = "sum"
    takes_penalty = False
    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to us

    @abstractmethod
    def evaluator(self, analysis: Analysis) -> Evaluator:
        """Compile the response, or raise ``InputError`` if the physics does not have it. Collective."""

    def overall(self, analysis: Analysis) -> Evaluator:
        """The evaluator of the response as an objective, with its load cases reduced to one number."""
        return CaseReduction(self.evaluator(analysis), self.case_reduction)

    def penalties(self, model: Model) -> Penalties:
        """The interpolation's penalties: the model's, unless only this response takes one."""
        return model.penalties

    @property
    def kind(self) -> str:
        """The response's name in a checkpoint."""
        return self.name

    def __repr__(self) -> str:
        return f"<Response {self.name}>"

    def __le__(self, limit: float) -> "Limit":
        return Limit(self, checks.number(f"The limit on {self.name}", limit), upper=True)

    def __ge__(self, limit: float) -> "Limit":
        return Limit(self, checks.number(f"The limit on {self.name}", limit), upper=False)

    def __mul__(self, factor: float) -> "Response":
        return _Sum([(checks.number(f"A factor of {self.name}", factor), self)])

    def __truediv__(self, divisor: float) -> "Response":
        if checks.number(f"A divisor of {self.name}", divisor) == 0:
            raise InputError(f"Cannot divide {self.name} by zero.")
        return self * (1 / divisor)

    def __neg__(self) -> "Response":
        return self * -1

    def __add__(self, other: "Response | int") -> "Response":
        if isinstance(other, Response):
            return _Sum([(1.0, self), (1.0, other)])
        if checks.is_number(other) and other == 0:  # where sum() starts
            return self
        raise InputError(f"Only a response can be added to {self.name}, not {other!r}. Move it to the limit.")

    def __sub__(self, other: "Response") -> "Response":
        return self + -other

    __lt__, __gt__, __rmul__, __radd__ = __le__, __ge__, __mul__, __add__


@dataclass(frozen=True)
class Limit:
    """A bound on a response, in each of its load cases."""

    response: Response
    bound: float
    upper: bool

    def __repr__(self) -> str:
        return f"{self.response.name} {'<=' if self.upper else '>='} {self.bound:.12g}"

    def __bool__(self) -> NoReturn:
        raise InputError(f"{self!r} is a limit, not a truth value. For a range, list two limits.")


class _Sum(Response):
    def __init__(self, terms: Sequence[tuple[float, Response]]) -> None:
        self._terms = terms
        self.name = self._written(lambda term: term.name)
        self.takes_penalty = any(term.takes_penalty for _, term in terms)

    def _written(self, word: Callable[[Response], str]) -> str:
        def written(factor: float, term: Response) -> str:
            text = f"({word(term)})" if factor != 1 and isinstance(term, _Sum) else word(term)
            return {1: "", -1: "-"}.get(factor, f"{factor:.12g} * ") + text  # type: ignore[call-overload]

        return " + ".join(written(*term) for term in self._terms).replace("+ -", "- ")

    @property
    def kind(self) -> str:
        return self._written(lambda term: term.kind)

    def penalties(self, model: Model) -> Penalties:
        return penalties_of([term for _, term in self._terms], model)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        return SumEvaluator([(factor, term.evaluator(analysis)) for factor, term in self._terms])

    def overall(self, analysis: Analysis) -> Evaluator:
        return SumEvaluator([(factor, term.overall(analysis)) for factor, term in self._terms])


class _Worst(Response):
    def __init__(self, inner: Response) -> None:
        self._inner, self.name, self.takes_penalty = inner, f"worst({inner.name})", inner.takes_penalty

    @property
    def kind(self) -> str:
        return f"worst({self._inner.kind})"

    def penalties(self, model: Model) -> Penalties:
        return self._inner.penalties(model)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        return CaseReduction(
            self._inner.evaluator(analysis), "min" if self._inner.case_reduction == "min" else "max"
        )


def worst(response: Response) -> Response:
    """The largest value over the load cases; for ``buckling``, the lowest."""
    if not isinstance(response, Response):
        raise InputError(f"worst takes a response, such as compliance(), not {response!r}.")
    return _Worst(response)


def penalties_of(responses: Sequence[Response], model: Model) -> Penalties:
    """The penalties of the first response that takes one, or else of the first response."""
    return next((r for r in responses if r.takes_penalty), responses[0]).penalties(model)


def with_case(name: str, case: Any) -> str:
    """A response's name, with the load case that it is confined to."""
    return name if case is None else f"{name}(case={checks.whole_number('case', case, at_least=0)})"
