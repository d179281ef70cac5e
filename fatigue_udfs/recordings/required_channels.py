"""Which channels a configuration reads, derives and cleans, whatever the file."""

import copy
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import TypeVar

from fatigue_udfs.config.cleaning import Incidents, Step
from fatigue_udfs.config.formula import parse_formula
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.contexts import LoadCase, channels_of
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.recordings.batch import LONGEST_HOLD_S, POSITION, SPEED
from fatigue_udfs.recordings.names import name_key

AnyStep = TypeVar("AnyStep", bound=Step)

_WORD_ENDS = re.compile(r"[\s_()\[\]]|(?<=\w)[-.](?=\w)|(?<=[a-z])(?=[A-Z\d])")


def _matches(pattern: str, name: str) -> bool:
    """Names match loosely, but a mark beside a * ends a word: `ax_*` leaves out `axle_load`."""
    parts = re.split(r"([\s_.-]*\*[\s_.-]*)", pattern)
    expression = " ?".join(
        f"{'(?= )' * (part[0] != '*')}.*{'(?<= )' * (part[-1] != '*')}"
        if "*" in part
        else " ?".join(map(re.escape, name_key(part)))
        for part in parts
    )
    words = " ".join(filter(None, map(name_key, _WORD_ENDS.split(name))))
    return re.fullmatch(f" ?{expression} ?", f" {words} ") is not None


class Plan:
    """`wanted` are the channels to deliver, each with what needs it. `read` come from the file.

    The `auxiliary` channels are those that only conditions and histograms use, such as a brake
    switch or a temperature. They need not behave as loads do. Those that are read, and the
    position, are `side_channels`: where they have times of their own, they add no rows.

    With `breakdown`, as in a fleet's count, it also delivers the histograms' channels and the
    position. Side channels are then `optional`: a file that lacks one is counted all the same.
    So are the channels that only `instrumented` cars have.

    `levels` are wanted channels that only a law of damage uses, such as a shaft's speed or a
    temperature. They are auxiliary too, but every file must have them. Where some context's damage
    `adds_up` row by row, cleaning also says how long each row lasts.
    """

    def __init__(
        self, config: Config, wanted: Mapping[str, str], *, breakdown: bool = False,
        levels: Collection[str] = (), adds_up: bool = False,
    ) -> None:  # fmt: skip
        self.config, self.wanted, self.adds_up = config, dict(wanted), adds_up
        cleaning, needed = config.cleaning, dict(wanted)
        steps: tuple[Step, ...]
        steps = (*cleaning.flags, *cleaning.sentinels, *cleaning.on_signals, *cleaning.incidents)
        steps += cleaning.on_change
        if config.labelling and config.labelling.roughness:
            needed.setdefault(config.labelling.roughness, "`labelling`")
        sensor = config.virtual_sensor
        for name in sensor.inputs if sensor else ():
            needed.setdefault(name, "the virtual sensor")
        self._speed_users: list[str] = []
        self.formulas: dict[str, str] = {}
        for name in config.gates if breakdown else ():
            needed.setdefault(name, "`reversals`")
        mechanical = [name for name in needed if name not in levels]
        for name, user in list(needed.items()):
            self._need(needed, [name], user)
        loads = set(needed)
        self.levels = frozenset(loads.difference(*map(self.rests_on, mechanical)))
        for rule in config.labelling.rules if config.labelling else ():
            self._need(
                needed, parse_formula(rule.when).channels if rule.when else (), "`labelling`"
            )
        for name, widths in config.histograms.items() if breakdown else ():
            self._need(needed, widths, f"histogram {name}")
        self.auxiliary = frozenset(needed.keys() - loads) | self.levels
        for name in (name for step in steps for name in step.channels):
            if not ("*" in name or self.is_speed(name) or any(_matches(name, n) for n in needed)):
                self._need(needed, [name], "`cleaning`")
        self.derived = {
            name: channel
            for name, channel in config.channels.items()
            if channel.from_speed_s and name in needed
        }
        made = {*self.derived, *self.formulas, *(sensor.outputs if sensor else ())}
        has_choice = sensor and not sensor.replaces_measured
        self.predictable = frozenset(
            (needed.keys() & sensor.outputs) - {*self.derived, *self.formulas}
            if sensor and has_choice
            else ()
        )
        """The channels that the virtual sensor gives, where a file has not measured them."""
        unread = made - self.predictable
        self.read = {name: user for name, user in needed.items() if name not in unread}
        self._all, self._parts = list(needed), dict[frozenset[str], Plan]()
        self._selected: dict[Step, list[str]] = {step: self._select(step) for step in steps}
        self.has_breakdown = breakdown
        self.has_position = breakdown and bool(config.columns.latitude)
        self.read |= dict.fromkeys(POSITION * self.has_position, "`columns`")
        cutting = set().union(*(self.inputs_of(n) for _, n in self.on_channels(cleaning.incidents)))
        beside_loads = {*self.auxiliary, *POSITION} - cutting - self.levels
        self.side_channels = frozenset(beside_loads.intersection(self.read))
        patterns = config.tiers.instrumented if breakdown else ()
        self.instrumented = frozenset(n for n in self.read for p in patterns if _matches(p, n))
        self.optional = self.predictable | self.instrumented
        self.optional |= self.side_channels if breakdown else frozenset()
        if patterns and (not self.instrumented or self.optional >= self.read.keys()):
            raise ConfigError(
                "`tiers.instrumented` must name some of the contexts' channels, and leave those "
                f"that every car has. They are {first_few(self.read, 20)}."
            )
        self.held_s = dict.fromkeys(
            (self.side_channels | self.levels).intersection(self.read).difference(POSITION),
            float(LONGEST_HOLD_S),
        )
        """By channel, for how long a sample keeps its value."""
        self.on_change = {n: step.hold_s for step, n in self.on_channels(cleaning.on_change)}
        self.held_s |= self.on_change
        self.has_memory = self.has_position or adds_up or bool(self.on_change or self.levels)
        self.has_memory |= bool(
            cleaning.on_signals or cleaning.incidents or config.labelling or made
        )

    def _need(self, needed: dict[str, str], names: Iterable[str], user: str) -> None:
        """Add these channels, and those that their formulas use."""
        for name in names:
            if name not in needed and self.is_speed(name):
                self._speed_users.append(user)
                continue
            needed.setdefault(name, user)
            settings = self.config.channels.get(name)
            if settings and settings.formula and name not in self.formulas:
                self.formulas[name] = settings.formula
                self._need(
                    needed, parse_formula(settings.formula).channels, f"the formula of {name}"
                )

    def rests_on(self, name: str) -> set[str]:
        """A channel, and all that its formula uses, directly or through other formulas."""
        inputs, waiting = {name}, [name]
        while waiting:
            text = self.formulas.get(waiting.pop())
            waiting += (new := set(parse_formula(text).channels if text else ()) - inputs)
            inputs |= new
        return inputs

    def inputs_of(self, name: str) -> set[str]:
        """The channels with no formula of their own that a calculated channel rests on."""
        inputs = self.rests_on(name) - self.formulas.keys()
        return {SPEED if self.is_speed(each) else each for each in inputs}

    @cached_property
    def compared_with_numbers(self) -> set[str]:
        """The channels whose unit matters to a number in a formula, a condition or a histogram."""
        rules = self.config.labelling.rules if self.config.labelling else ()
        texts = filter(None, [*self.formulas.values(), *(rule.when for rule in rules)])
        in_formulas = (name for text in texts for name in parse_formula(text).channels)
        return {*self.auxiliary - self.levels, *in_formulas}

    def is_speed(self, name: str) -> bool:
        """Whether this is a name of the speed's column."""
        return name_key(name) in ("speed", name_key(self.config.columns.speed or "speed"))

    def _select(self, step: Step) -> list[str]:
        names: list[str] = []
        for pattern in step.channels:
            pool: Iterable[str] = self.read
            if isinstance(step, Incidents):
                pool = (
                    [n for n in self.wanted if n not in self.levels]
                    if pattern == "*"
                    else self._all
                )
            elif pattern == "*" and step in self.config.cleaning.on_signals:
                pool = [name for name in pool if name not in self.auxiliary]
            matching = [name for name in pool if _matches(pattern, name)]
            if self.is_speed(pattern) and not isinstance(step, Incidents):
                matching.append(SPEED)
            if not matching:
                raise ConfigError(
                    f'cleaning: "{pattern}" matches no channel that the step can clean. Those are '
                    f"{first_few(pool, 12) or 'none'}: correct its `channels`."
                )
            names += matching
        return list(dict.fromkeys(names))

    def on_channels(self, steps: Iterable[AnyStep]) -> list[tuple[AnyStep, str]]:
        """Each of these steps with each channel that it applies to."""
        return [(step, name) for step in steps for name in self._selected[step]]

    def only(self, names: Collection[str]) -> "Plan":
        """The plan for reading a file that holds these channels, while others hold the rest."""
        if (key := frozenset(names)) not in self._parts:
            self._parts[key] = self._part(key)
        return self._parts[key]

    def _part(self, names: Collection[str]) -> "Plan":
        part, config = copy.copy(self), self.config
        part._parts = {}
        part.read = {name: user for name, user in self.read.items() if name in names}
        part.wanted = {n: u for n, u in self.wanted.items() if n in names or n not in self.read}
        part._selected = {
            s: [n for n in selected if n in names] for s, selected in self._selected.items()
        }
        flags = tuple(flag for flag in config.cleaning.flags if part._selected[flag])
        changes: dict[str, object] = {
            "cleaning": config.cleaning.model_copy(update={"flags": flags})
        }
        if SPEED not in names:
            changes["columns"] = config.columns.model_copy(update={"speed": None})
            part.speed_user = None
        part.config = config.model_copy(update=changes)
        return part

    @property
    def fleet_channels(self) -> set[str]:
        """What a fleet's recording must hold."""
        return {*self.read, *[SPEED] * bool(self.config.columns.speed)} - self.optional

    @property
    def unjudged(self) -> frozenset[str]:
        """The channels of which a recording need have no valid sample."""
        return (self.auxiliary - self.levels) | self.instrumented

    @property
    def levelled(self) -> set[str]:
        """The channels whose level cleaning removes."""
        return {name for _, name in self.on_channels(self.config.cleaning.drift)}

    @cached_property
    def speed_user(self) -> str | None:
        """What cannot do without speed, if anything."""
        sensor = self.config.virtual_sensor
        users = [
            *(f"channel {name}" for name in self.derived),
            *self._speed_users,
            *(["`labelling`"] if self.config.labelling else []),
            *(["the virtual sensor"] if sensor and sensor.uses_speed else []),
            *(["`cleaning`"] if any(SPEED in names for names in self._selected.values()) else []),
        ]
        return users[0] if users else None


def plan_for(config: Config, cases: tuple[LoadCase, ...], *, breakdown: bool = False) -> Plan:
    """The plan that delivers these load cases' channels."""
    wanted = {name: f"context {user}" for name, user in channels_of(cases).items()}
    cycled = {name for case in cases if not case.law for name in case.channels}
    adds_up = any(case.adds_up for case in cases)
    return Plan(config, wanted, breakdown=breakdown, levels=wanted.keys() - cycled, adds_up=adds_up)
