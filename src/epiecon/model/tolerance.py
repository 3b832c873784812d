"""How accurate an answer must be."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from epiecon.model.declaration import Within
from epiecon.model.layout import Layout
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import InputError, suggest

OF_CHECKS = ("residual", "steady_state")
"""Tolerances that only the checks against saddle paths use."""


@dataclass(frozen=True)
class Tolerance:
    value: float = 1e-4
    controls: float = 1e-3
    """The strictest of the controls'."""
    answers: tuple[Within | float, ...] = ()
    """That of the value and of each control, if they are set one by one."""
    named: Mapping[str, float] = field(default_factory=dict)
    """As a config holds them."""

    @classmethod
    def of(cls, choices: Layout, own: Mapping[str, Any], keys: Mapping[str, float]) -> Self:
        """The config's `keys` overrule the model's `own`, but keep their way of measuring."""
        known = ["value", "controls", *choices.places, *OF_CHECKS]
        for name in (name for name in (*own, *keys) if name not in known):
            raise InputError(f"Unknown key 'tolerance.{name}'. {suggest(name, known)}")
        named = {"value": cls.value, "controls": cls.controls}
        named |= {name: getattr(given, "limit", given) for name, given in own.items()}
        if "controls" in keys:
            named = {n: keys["controls"] if n in choices.places else v for n, v in named.items()}
        named |= keys
        answers: list[Any] = []
        for name in ("value", *choices.places):
            limit, way = named.get(name, named["controls"]), own.get(name)
            count = 1 if name == "value" else len(choices.indices([name]))
            answers += [replace(way, limit=limit) if isinstance(way, Within) else limit] * count
        strictest = min(getattr(answer, "limit", answer) for answer in answers[1:])
        return cls(named["value"], strictest, tuple(answers), named)

    @cached_property
    def limits(self) -> Floats:
        return np.array([getattr(answer, "limit", answer) for answer in self.answers])

    def sizes(self, answers: Floats, spread: Floats) -> Floats:
        """What errors are relative to: the answer, or its spread over the domain if larger."""
        if not self.answers:
            return np.maximum(np.abs(answers), spread)
        own = self.answers[: len(spread)]
        floors = [
            getattr(answer, "floor", usual) for answer, usual in zip(own, spread, strict=True)
        ]
        absolute = [getattr(answer, "absolute", False) for answer in own]
        return np.where(absolute, 1.0, np.maximum(np.abs(answers), floors))

    def eased(self, answers: Floats, spread: Floats) -> Floats:
        """Sizes with which one limit serves all the controls."""
        ease = np.append(1, self.limits[1 : len(spread)] / self.controls) if self.answers else 1
        return self.sizes(answers, spread) * ease


@dataclass(frozen=True)
class Yardstick:
    """For rows of the value and the controls."""

    tolerance: Tolerance
    spread: Floats
    share: float = 1.0
    """The part of the tolerance that may be used."""

    @property
    def limits(self) -> Floats:
        controls = [self.tolerance.controls] * (len(self.spread) - 1)
        return self.share * np.array([self.tolerance.value, *controls])

    def loosened(self, factor: float) -> "Yardstick":
        return replace(self, share=factor * self.share)

    def relative(self, errors: Floats, answers: Floats) -> Floats:
        return np.abs(errors) / self.tolerance.eased(answers, self.spread)

    def allows(self, errors: Floats, answers: Floats) -> np.ndarray:
        return np.asarray((self.relative(errors, answers) <= self.limits).all(1))
