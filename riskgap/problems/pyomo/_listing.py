"""Find out which scenarios a creator has: a finite list, or one for every number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, LimitError
from riskgap.problems.pyomo._creator import Creator, CreatorError, Scenario
from riskgap.sampling import Discrete, Distribution, ScenarioNumbers

# These scenarios show the first stage of an endless creator. They are as large as drawn ones, so
# that a creator with a finite list fails at once, and consecutive, so that they meet each case of
# a short cycle.
PROBES = range(2**31 - 8, 2**31)
_USUAL_FIRST_NAMES = [
    f"{prefix}{start}" for prefix in ("scen", "Scenario", "scenario", "Scen") for start in (0, 1)
]
_LONGEST_LIST = 100_000
# A list that ends by a failure is tried this much further, for a gap in its numbers.
_LOOK_AHEAD = 10
# Probabilities may miss a sum of 1 by the first amount when they were typed with a few decimals,
# and by the second when they were computed.
_TYPED = 2e-3
_COMPUTED = 1e-12
_REMEDY = "Pass the names of the scenarios as scenario_list."


@dataclass(frozen=True)
class Endless:
    """Every number is a scenario, and all are equally likely.

    Attributes
    ----------
    probability : float or None
        What the creator states for each scenario. It plays no part, but must not vary.
    """

    probability: float | None = None

    def name(self, number: int) -> str:
        """Return what the creator calls a scenario."""
        return f"scen{number}"

    def examples(self) -> Sequence[int]:
        """Return the numbers of a few scenarios that can occur."""
        return PROBES

    def law(self) -> Distribution:
        """Return the distribution of the scenario numbers."""
        return ScenarioNumbers()

    def check_probability(self, number: int, probability: float | None) -> None:
        """Raise `InputError` if a scenario states another probability than it is drawn with."""
        if not math.isclose(probability or 0, self.probability or 0):
            raise InputError(
                f"{self.name(PROBES[0])} and {self.name(number)} differ in _mpisppy_probability "
                f"({self.probability} and {probability}), but endless scenario numbers are drawn "
                f"equally often. {_REMEDY} Or let the creator draw its case with those "
                "probabilities, seeded by the number."
            )


@dataclass(frozen=True)
class Finite:
    """A list of scenarios, numbered from `start`. Its methods are those of `Endless`.

    Attributes
    ----------
    names : list of str
    probabilities : list of float
        As the creator gave them, so their sum may be a little off.
    start : int
    prefix : str or None
        What precedes the number in a name, if the names were found and not given.
    ends_by_failure : bool
        Whether only the creator's failure on the next name showed where the list ends.
    """

    names: list[str]
    probabilities: list[float]
    start: int = 0
    prefix: str | None = None
    ends_by_failure: bool = False

    def name(self, number: int) -> str:
        if self.prefix is not None:
            return f"{self.prefix}{number}"
        if number >= len(self.names):
            raise InputError(
                f"A scenario is a position in scenario_list, from 0 to {len(self.names) - 1}, "
                f"got {number}."
            )
        return self.names[number]

    def examples(self) -> Sequence[int]:
        possible = self.start + np.flatnonzero(self.probabilities)
        return possible[: len(PROBES)].tolist()

    def law(self) -> Distribution:
        numbers = self.start + np.arange(len(self.names))
        weights = np.array(self.probabilities)
        return _ListedNumbers(numbers, weights / weights.sum(), self._note())

    def check_probability(self, number: int, probability: float | None) -> None:
        position = number - self.start
        if probability is None or not 0 <= position < len(self.names):
            return
        if not math.isclose(probability, self.probabilities[position]):
            raise InputError(
                f"{self.name(number)} has the _mpisppy_probability {probability:g}, and had "
                f"{self.probabilities[position]:g} when the scenarios were listed. If the "
                "creator's data have changed, build a new PyomoProblem."
            )

    def _note(self) -> str:
        kind = "equal" if len(set(self.probabilities)) == 1 else "the creator's"
        note = (
            f"The distribution is the Pyomo creator's list of {len(self.names)} scenarios, "
            f"{self.names[0]} to {self.names[-1]}, with {kind} probabilities."
        )
        total = math.fsum(self.probabilities)
        if abs(total - 1) > _COMPUTED:
            note += f" They summed to {total:.12g}, and were rescaled."
        if self.ends_by_failure:
            note += f" The creator fails on {self.name(self.start + len(self.names))}."
        if self.prefix is not None:
            note += " If you mean other scenarios, set scenario_list to their names or 'endless'."
        return note


class _ListedNumbers(Discrete):
    """The law of a finite list's scenario numbers, which says in a note what list it is."""

    def __init__(self, numbers: Array, probabilities: Array, note: str) -> None:
        super().__init__(numbers, probabilities)
        self._note = note

    def notes(self, sampling: str = "iid") -> list[str]:
        return [self._note]


def find_listing(creator: Creator, scenario_list: Any) -> Endless | Finite:
    """Return the scenarios that the argument `scenario_list` of `PyomoProblem` stands for."""
    if not isinstance(scenario_list, str):
        return _given_list(creator, scenario_list)
    if scenario_list == "endless":
        return Endless(_distant_scenario(creator).probability)
    if scenario_list != "auto":
        raise InputError(
            f"scenario_list must be 'auto', 'endless' or a list of names, got {scenario_list!r}."
        )
    try:
        distant = _distant_scenario(creator)
    except InputError:
        # Far outside its list a creator may fail, or return nonsense.
        return _found_list(creator)
    return Endless() if distant.probability is None else _found_list(creator)


def _distant_scenario(creator: Creator) -> Scenario:
    return creator.read(Endless().name(PROBES[0]), PROBES[0])


def _given_list(creator: Creator, given: Any) -> Finite:
    names = list(given) if np.iterable(given) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"scenario_list must be 'auto', 'endless' or a list of names, got {given!r}."
        )
    if len(set(names)) < len(names):
        raise InputError("scenario_list must name each scenario once.")
    stated = [creator.read(name, number).probability for number, name in enumerate(names)]
    # As in mpi-sppy, "uniform" means one over the length of the list.
    probabilities = [1 / len(names) if value is None else value for value in stated]
    _check_sum(probabilities, "The probabilities of the scenarios in scenario_list")
    return Finite(names, probabilities)


def _found_list(creator: Creator) -> Finite:
    prefix, start, first = _first_scenario(creator)
    if first.probability is None:
        count = _count_until_failure(creator, prefix, start, first)
        probabilities = [1 / count] * count
    else:
        probabilities = _probabilities_up_to_one(creator, prefix, start)
    names = [f"{prefix}{start + offset}" for offset in range(len(probabilities))]
    return Finite(names, probabilities, start, prefix, ends_by_failure=first.probability is None)


def _first_scenario(creator: Creator) -> tuple[str, int, Scenario]:
    """Return the prefix, the number and the model of the first name that the creator takes."""
    failures = []
    for name in [creator.declared_first_name() or "", *_USUAL_FIRST_NAMES]:
        match = re.fullmatch(r"(.*?)(0|[1-9]\d*)", name)
        if match is None:
            continue
        try:
            return match[1], int(match[2]), creator.read(name, int(match[2]))
        except CreatorError as error:
            failures.append(error)
    raise InputError(
        f"{failures[0]} It takes none of the usual first names, such as 'scen0' and 'Scenario1'. "
        "If its scenarios have other names, pass them as scenario_list."
    ) from failures[0].__cause__


def _probabilities_up_to_one(creator: Creator, prefix: str, start: int) -> list[float]:
    """Return the probabilities of the consecutive scenarios that together have probability 1."""
    probabilities: list[float] = []
    total = 0.0
    rarest = math.inf
    for number in range(start, start + _LONGEST_LIST + 1):
        complete = total >= 1 - _TYPED
        try:
            probability = creator.read(f"{prefix}{number}", number).probability
        except InputError as error:
            if complete:
                break
            raise InputError(
                f"{error} The scenarios before it have the probability {total:.6g} in all, so "
                f"the list is not complete. {_REMEDY}"
            ) from error
        if probability is None or not _continues_list(probability, total, rarest):
            break
        probabilities.append(probability)
        total += probability
        rarest = min(rarest, probability or math.inf)
    else:
        if total < 1 - _COMPUTED * _LONGEST_LIST:
            raise LimitError(
                f"The creator's first {_LONGEST_LIST:,} scenarios have the probability "
                f"{total:.6g} in all. {_REMEDY} If every number is a scenario, set it to 'endless'."
            )
    _check_sum(probabilities, f"From {prefix}{start} on, the probabilities")
    return probabilities


def _continues_list(probability: float, total: float, rarest: float) -> bool:
    """Return whether a scenario belongs to a list whose probabilities so far sum to `total`.

    Many creators answer for any number, by starting their cases over, so the sum must tell where
    the list ends. Rounding can bring it to 1 before a very rare scenario, which must not be lost.
    """
    if probability == 0:
        return total < 1 - _TYPED
    if total + probability > 1 + _TYPED:
        return total < 1 - _TYPED  # Then the sum is wrong, and the caller says so.
    brings_sum_closer = abs(total + probability - 1) < abs(total - 1)
    return brings_sum_closer or probability < rarest


def _count_until_failure(creator: Creator, prefix: str, start: int, first: Scenario) -> int:
    """Return the length of a list of equally likely scenarios, which ends where they fail."""

    def read(offset: int) -> Scenario | None:
        try:
            return creator.read(f"{prefix}{start + offset}", start + offset)
        except CreatorError:
            return None

    if read(_LONGEST_LIST) is not None:
        raise InputError(
            f"The creator takes '{prefix}{start + _LONGEST_LIST}', so it seems to have a scenario "
            f"for every number. It must then take every name from 'scen0' to 'scen{PROBES[-1]}', "
            f"and scenario_list='endless' shows why it does not. If its list is finite, pass the "
            "names as scenario_list."
        )
    last = first
    for count in range(1, _LONGEST_LIST + 1):
        scenario = read(count)
        if scenario is None:
            break
        last = scenario
    if any(read(count + step) is not None for step in range(1, _LOOK_AHEAD + 1)):
        raise InputError(
            f"The creator fails on '{prefix}{start + count}' and takes a later name, so the end "
            f"of its list is not clear. {_REMEDY}"
        )
    if start == 0 and count > 1 and last == first:
        # cases[number - 1] gives the last case for the number 0, which would count it twice.
        raise InputError(
            f"'{prefix}0' and '{prefix}{count - 1}' are the same model, so it is not clear "
            f"whether the creator counts from 0 or from 1. {_REMEDY}"
        )
    return count


def _check_sum(probabilities: Sequence[float], what: str) -> None:
    total = math.fsum(probabilities)
    if abs(total - 1) > _TYPED:
        raise InputError(
            f"{what} must sum to 1, and these {len(probabilities)} values of "
            f"_mpisppy_probability sum to {total:.6g}. Correct them, or set scenario_list to the "
            "right names."
        )
