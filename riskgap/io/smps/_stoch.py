"""The stoch file: which numbers of the core are random, and their laws."""

import re

from riskgap.io.smps._core import BOUND_TYPES, SIDES
from riskgap.io.smps._laws import CONTINUOUS, continuous
from riskgap.io.smps._lines import Source, bare, show
from riskgap.io.smps._model import Core, Place
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import FROM_CORE, Randomness, Variable, to_laws

_SECTIONS = {"INDEP": 2, "BLOCKS": 2, "SCENARIOS": 2}
_MODES = ("REPLACE", "ADD", "MULTIPLY")
# Any other name could be a misspelt column, so it must be the core's own name for its RHS.
_USUAL_RHS = re.compile(r"(RHS|RIGHT)\d*", re.IGNORECASE)


def read_stoch(source: Source, core: Core, stages: Stages) -> Randomness:
    """Return the independent laws of a stoch file, and the elements that they drive."""
    return _Parser(source, core, stages).read()


def _same_but_for_zeros(name: str, other: str) -> bool:
    """Return whether two names differ at most as "Period2" and "PERIOD02" do."""
    plain = [re.sub(r"(?<!\d)0+(?=\d)", "", each.casefold()) for each in (name, other)]
    return plain[0] == plain[1]


def _is_one_name(words: list[str]) -> bool:
    """Return whether the words could name a period, and are not a stray value or a broken line."""
    return len(words) == 1 and (words[0][0].isalpha() or words[0].isdecimal())


class _Parser:
    """Collects the file's lines into independent random variables."""

    def __init__(self, source: Source, core: Core, stages: Stages) -> None:
        self.source = source
        self.core = core
        self.periods = stages.periods
        # What the latest header says: the kind of law, and how values combine with the core's.
        self.family = "DISCRETE"
        self.mode = "REPLACE"
        self.variables: dict[object, Variable] = {}
        self.owners: dict[Place, Variable] = {}
        # The block, or the set of scenarios, that the next line of values belongs to.
        self.current: Variable | None = None
        # The outcome of each scenario. None marks a name that several scenarios share.
        self.scenarios: dict[str, int | None] = {}
        # A name for the second period that the time file does not have.
        self.alias: str | None = None
        # If the first scenario names an unknown period: the error for when that period matters.
        self.guessed_start: Exception | None = None

    def read(self) -> Randomness:
        for section, fields, is_header in self.source.records(_SECTIONS):
            if is_header:
                self.header(section, [word.upper() for word in fields])
            elif section == "INDEP":
                self.independent(fields)
            elif section == "BLOCKS" and self.code(fields) == "BL":
                self.block(fields)
            elif section == "SCENARIOS" and self.code(fields) == "SC":
                self.scenario(fields)
            elif self.current is None:
                raise self.source.malformed(f"a {section[:2]} line")
            else:
                self.entries(self.current, fields)
        return to_laws(list(self.variables.values()), self.core, self.source)

    def header(self, section: str, words: list[str]) -> None:
        self.mode = words.pop() if words and words[-1] in _MODES else "REPLACE"
        self.family = " ".join(words).replace("LOGNORMAL", "LOGNORM") or "DISCRETE"
        self.current = None
        families = ["DISCRETE", *(CONTINUOUS if section == "INDEP" else ())]
        if self.family not in families:
            raise self.source.error(
                f"{section} {show(self.family)} is not supported. {section} takes "
                f"{' or '.join(families)}, then optionally {' or '.join(_MODES)}."
            )

    def code(self, fields: list[str]) -> str:
        """Return the code that opens a line, such as BL or UP, unless a column has that name."""
        is_entry = fields[0] in self.core.columns and fields[1:2] and fields[1] in self.core.rows
        return "" if is_entry else fields[0].upper()

    def independent(self, fields: list[str]) -> None:
        source = self.source
        expected = "a column or RHS, a row, a number, optionally a period, and a second number"
        if len(fields) < 4:
            raise source.malformed(expected)
        if self.code(fields) in BOUND_TYPES:
            places, rest = self.bound(fields)
        else:
            places = [self.place(fields[0], fields[1])]
            rest = fields[2:]
        if len(rest) < 2:
            raise source.malformed(expected)
        value = source.number(rest[0])
        stage = self.period(rest[1:-1])
        # A DISCRETE element has many lines. For any other law, a second line is a second law.
        key = (self.mode, *places) if self.family == "DISCRETE" else source.line
        variable = self.variable(key, show(" ".join(fields[: -len(rest)])))
        self.reveal(variable, stage)
        for place in places:
            self.claim(variable, place, 0)
        if self.family == "DISCRETE":
            values = self.outcome(variable, FROM_CORE, rest[-1])
            values[0] = value
        else:
            variable.law = continuous(source, self.family, value, source.number(rest[-1]))

    def block(self, fields: list[str]) -> None:
        if len(fields) < 3:
            raise self.source.malformed("BL, the block's name, its period and a probability")
        stage = self.period(fields[2:-1])
        self.current = self.variable(("BL", fields[1]), f"block {show(fields[1])}")
        self.reveal(self.current, stage)
        # A realisation inherits from the block's first one.
        self.outcome(self.current, 0 if self.current.outcomes else FROM_CORE, fields[-1])

    def scenario(self, fields: list[str]) -> None:
        source = self.source
        if len(fields) < 4:
            raise source.malformed(
                "SC, the scenario's name, its parent, a probability and a period"
            )
        _, name, parent_name, probability, *period = fields
        parent = self.scenarios.get(parent_name, FROM_CORE if bare(parent_name) == "ROOT" else None)
        if parent is None:
            message = f"the parent {show(parent_name)} is neither ROOT nor one earlier scenario."
            raise source.error(message)
        stage = self.branching_period(period, parent)
        self.current = self.variable("SC", "the scenarios")
        self.current.branches.append(stage)
        self.scenarios[name] = None if name in self.scenarios else len(self.current.outcomes)
        self.outcome(self.current, parent, probability)

    def branching_period(self, words: list[str], parent: int) -> int:
        """Return the stage in which a scenario leaves its parent."""
        source = self.source
        if self.stage_called(words) is None and self.stage_called(words[:-1]) is not None:
            source.number(words.pop(), infinite=True)
            source.note("hint", "the number after a scenario's period is ignored.")
        stage = self.stage_called(words)
        if stage is None and not self.scenarios and _is_one_name(words):
            # The first scenario runs from the root, so it may name the first period by any name.
            self.guessed_start = self.not_a_period(words[0])
            return 1
        if stage == 0:
            message = "scenarios that branch in the first period are read as sharing its decision."
            if self.scenarios:
                source.note("branch", message)
            return 1
        stage = self.period(words)
        if stage is None:
            raise source.error(
                f"a scenario must name the period in which it branches, got {show(' '.join(words))}"
                f": the time file has {self.known_periods()}."
            )
        if self.guessed_start and parent == FROM_CORE and stage > 1:
            # The first scenario may stay with this one until then, so the guess would matter.
            raise self.guessed_start
        return stage

    def stage_called(self, words: list[str]) -> int | None:
        """Return the stage of the time file's period of this name, if there is just one."""
        name = " ".join(words)
        for matches in (str.__eq__, _same_but_for_zeros):
            stages = [stage for stage, known in enumerate(self.periods) if matches(name, known)]
            if len(stages) == 1:
                return stages[0]
        return None

    def period(self, words: list[str]) -> int | None:
        """Return the stage that a line names, or None if that is left to its rows and columns."""
        if len(self.periods) == 2:
            self.check_second_period(words)
            return 1
        stage = self.stage_called(words)
        if stage is not None or not words:
            return stage
        name = " ".join(words)
        if not _is_one_name(words):
            raise self.not_a_period(name)
        message = f"the time file has no period {show(name)}: the rows tell the stage instead."
        self.source.note("period", message)
        return None

    def reveal(self, variable: Variable, stage: int | None) -> None:
        """Note the stage in which a line says that its variable becomes known."""
        if variable.stage is None:
            variable.stage = stage
        elif stage not in (None, variable.stage):
            raise self.source.error(f"the lines of {variable.what} name different periods.")

    def known_periods(self) -> str:
        *others, last = map(show, self.periods)
        return f"{', '.join(others)} and {last}"

    def not_a_period(self, name: str) -> Exception:
        known = self.known_periods()
        return self.source.error(f"{show(name)} is not a period: the time file has {known}.")

    def check_second_period(self, words: list[str]) -> None:
        """Check that a line's period, if it names one, is the second of two."""
        source = self.source
        name = " ".join(words)
        if name in ("", self.periods[1], self.alias):
            return
        if name.casefold() == self.periods[0].casefold():
            raise source.error(
                f"{show(name)} is the first period. In a two-stage problem, random values are "
                "revealed in the second."
            )
        # Published files do use another name than their time file, but a stray number or a
        # second unknown name is a broken line or a third stage.
        if self.alias or len(words) > 1 or not (name[0].isalpha() or name == "2"):
            raise self.not_a_period(name)
        self.alias = name
        message = (
            f"the time file has no period {show(name)}: it is read as {show(self.periods[1])}."
        )
        source.note("period", message)

    def entries(self, variable: Variable, fields: list[str]) -> None:
        """Read a line of values for the latest outcome."""
        source = self.source
        if self.code(fields) in BOUND_TYPES and len(fields) > 2:
            places, rest = self.bound(fields)
            if len(rest) != 1:
                raise source.malformed("a bound's type, a set's name, a column and a value")
            words = [(place, rest[0]) for place in places]
        else:
            pairs = source.pairs(fields[1:], "a column or RHS, then pairs of a row and a value")
            words = [(self.place(fields[0], row), word) for row, word in pairs]
        values = variable.outcomes[-1][1]
        for place, word in words:
            column = self.claim(variable, place, len(variable.places))
            value = source.number(word)
            if column in values and (values[column] != value or variable.mode != "REPLACE"):
                raise source.error(f"one outcome of {variable.what} sets this element twice.")
            values[column] = value

    def place(self, name: str, row_name: str) -> Place:
        """Return the place of a coefficient or a right-hand side."""
        core, source = self.core, self.source
        row = source.find(core.rows, row_name, "row")
        rhs_sets = core.sets["RHS"]
        if name in core.columns and name in rhs_sets:
            raise source.error(f"{show(name)} names both a column and the right-hand side.")
        if name not in core.columns:
            if name in rhs_sets and not rhs_sets[name]:
                raise source.error(f"{show(name)} is not the first RHS set, the one in use.")
            if name not in rhs_sets and name in core.sets["RANGES"]:
                raise source.error("random ranges are not supported: write the row as two rows.")
            if name.upper() == next(iter(rhs_sets), "").upper() or _USUAL_RHS.fullmatch(name):
                return ("rhs", row, -1)
        return ("matrix", row, source.find(core.columns, name, "column or RHS set"))

    def bound(self, fields: list[str]) -> tuple[list[Place], list[str]]:
        """Return the places that a random bound sets, and the fields after its column."""
        core, source = self.core, self.source
        kind = fields[0].upper()
        if kind not in ("LO", "UP", "FX"):
            raise source.error(f"a random bound must be LO, UP or FX, got {kind}.")
        # The name of the set, before the column's, is optional.
        # Where columns have numbers for names, a value can look like one.
        names_set = fields[1] in core.sets["BOUNDS"] and fields[2] in core.columns
        at = 1 if fields[1] in core.columns and not names_set else 2
        if at == 2 and not core.sets["BOUNDS"].get(fields[1], True):
            raise source.error(f"{show(fields[1])} is not the first BOUNDS set, the one in use.")
        column = source.find(core.columns, fields[at], "column")
        if column in core.semicontinuous:
            raise source.error("a semi-continuous column cannot have random bounds.")
        return [(side, -1, column) for side in SIDES[kind]], fields[at + 1 :]

    def variable(self, key: object, what: str) -> Variable:
        """Return the variable that `key` stands for, which is new at its first line."""
        if key not in self.variables:
            self.variables[key] = Variable(what, self.mode, self.source.line)
        variable = self.variables[key]
        if variable.mode != self.mode:
            raise self.source.error(f"{variable.mode} and {self.mode} are mixed in {what}.")
        return variable

    def claim(self, variable: Variable, place: Place, column: int) -> int:
        """Return the column of `variable` that drives `place`; `column` if it is new."""
        owner = self.owners.setdefault(place, variable)
        if owner is not variable:
            line = owner.places[place][1]
            raise self.source.error(f"this element already has a law, from line {line}.")
        return variable.places.setdefault(place, (column, self.source.line))[0]

    def outcome(self, variable: Variable, parent: int, word: str) -> dict[int, float]:
        """Add an outcome whose probability is `word`, and return its values, to be filled in."""
        probability = self.source.number(word)
        if not 0 <= probability <= 1 + 1e-6:
            raise self.source.error(f"a probability must be in [0, 1], got {probability:g}.")
        variable.probabilities.append(probability)
        variable.outcomes.append((parent, {}))
        return variable.outcomes[-1][1]
