"""The text under a symbol, at each level of detail."""

import textwrap
from collections.abc import Mapping
from typing import Any

from spnbn.formula.vocabulary import LAWS

DETAILS = ("names", "short", "full")
_SHORT, _LINE, _MOST_LINES = 22, 30, 12
_DEFAULTS = {"weight": 1, "priority": 0, "servers": 1, "memory": "restart", "speed": 1}


def clipped(text: str, most: int = _SHORT) -> str:
    """One line of at most `most` characters."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - 1]}…"


def shortened(text: str, most: int) -> str:
    """As `clipped`, but it keeps both ends: names often differ only in the last."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most - most // 2) :]}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _LINE, max_lines=_MOST_LINES, placeholder=" …", break_on_hyphens=False)


def fitted(notes: list[str], detail: str) -> list[str]:
    """Notes as the lines that a level of detail shows."""
    if detail == "names":
        return []
    return (
        [clipped(note) for note in notes] if detail == "short" else [line for note in notes for line in _wrapped(note)]
    )


def _number(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def law_note(text: str, detail: str) -> str:
    """A distribution. Where room is short, it loses its keywords, and then its arguments."""
    if detail == "short" and len(text) > _SHORT:
        head, _, rest = text.partition("(")
        if "low=" not in text and "high=" not in text and _in_order(head, rest):
            text = f"{head}({', '.join(part.rpartition('=')[2].strip() for part in rest.split(','))}"
        if len(text) > _SHORT and head.isidentifier() and text.count("(") == 1:
            return f"{head}(…)"
    return text


def _in_order(family: str, arguments: str) -> bool:
    """Whether the keywords stand where their positions would, so that they can go."""
    wanted, parts = LAWS.get(family, ()), [part.partition("=") for part in arguments.split(",")]
    return len(parts) == len(wanted) and all(
        not sign or key.strip() == own for (key, sign, _), own in zip(parts, wanted, strict=True)
    )


def timing_note(keys: Mapping[str, Any], detail: str) -> str:
    """A rate or a delay. A rate too long to show says what it depends on."""
    if "delay" in keys:
        return (
            f"delay {_number(keys['delay'])}"
            if keys.get("timing") == "fixed"
            else law_note(_number(keys["delay"]), detail)
        )
    note = f"λ = {_number(keys['rate'])}"
    if detail == "short" and len(note) > _SHORT and keys.get("depends_on"):
        inputs = sorted(keys["depends_on"].split(", "), key=lambda name: name not in ("age", "t"))
        while len(note := f"λ({', '.join(inputs)})") > _SHORT and len(inputs) > 2:
            inputs = [*inputs[: -1 - (inputs[-1] == "…")], "…"]
    return note


def transition_notes(keys: Mapping[str, Any], detail: str) -> list[str]:
    """From a transition's attributes in the graph."""
    notes = [] if keys["timing"] in ("immediate", "untimed") else [timing_note(keys, detail)]
    if "guard" in keys:
        notes.append(f"[{clipped(str(keys['guard']), _SHORT - 2) if detail == 'short' else keys['guard']}]")
    hidden = ("priority",) if detail == "short" and "shock" in keys else ()
    notes += [
        f"{key} {_number(keys[key])}"
        for key, usual in _DEFAULTS.items()
        if keys.get(key, usual) != usual and key not in hidden
    ]
    if detail == "full":
        notes += [*keys.get("set", "").split("; "), *([f"restarts {keys['restarts']}"] if "restarts" in keys else [])]
    return fitted([note for note in notes if note], detail)


def variable_notes(keys: Mapping[str, Any], detail: str) -> list[str]:
    """How it moves between firings, and where it starts."""
    notes = [f"d/dt = {_number(keys['flow'])}"] if "flow" in keys else []
    for kind, name in (("gamma", "gamma process"), ("wiener", "Wiener process")):
        notes += [name, keys[kind]] if kind in keys else []
    return fitted(notes + [f"starts at {_number(keys['initial'])}"] * (keys["initial"] != 0), detail)


def estimate(value: float) -> str:
    """Three digits, or as many as tell it from 1."""
    return next((text for digits in range(3, 12) if float(text := f"{value:.{digits}g}") != 1), "1")
