"""Lay a diagram out: its symbols and links, and then the links' labels where there is room."""

import itertools

import numpy as np

from spnbn.render.diagram import Box, Diagram, Link, Points
from spnbn.render.freeform import lay_out_freely
from spnbn.render.geometry import (
    LEADING,
    NAME_SIZE,
    NOTE_SIZE,
    box_at,
    distances_along,
    footprint,
    parts,
    text_width,
    union,
)
from spnbn.render.layered import lay_out_in_layers


def label_box(link: Link) -> Box:
    """The box of a link's label."""
    return box_at(*link.label_at, text_width(link.label, NOTE_SIZE), LEADING * NOTE_SIZE)


def lay_out(diagram: Diagram) -> Box:
    """Give everything its place, and return the box around it all."""
    if any(symbol.pin for symbol in diagram.symbols) or not lay_out_in_layers(diagram):
        for symbol in diagram.symbols:  # a free layout mingles components, so their symbols keep their full names
            symbol.box = ""
        lay_out_freely(diagram)
    taken = [box for symbol in diagram.symbols for box in parts(symbol)]
    strokes = [_evenly(link, 4.0) for link in diagram.links]
    ink = np.concatenate([np.empty((0, 2)), *strokes])
    owners = np.repeat(np.arange(len(strokes)), [len(stroke) for stroke in strokes])
    for index, link in enumerate(diagram.links):
        if link.label:
            _place_label(link, np.array(taken), ink[owners != index] if link.kind == "firing" else ink)
            taken.append(label_box(link))
    _frame(diagram)
    return union(taken + list(diagram.frames.values()) + ([(*ink.min(axis=0), *ink.max(axis=0))] if len(ink) else []))


def _frame(diagram: Diagram) -> None:
    """A box round each component, with room for its name."""
    for name in dict.fromkeys(symbol.box for symbol in diagram.symbols if symbol.box):
        left, bottom, right, top = union([footprint(symbol) for symbol in diagram.symbols if symbol.box == name])
        diagram.frames[name] = (left - 5, bottom - 4, max(right + 5, left + text_width(name, NAME_SIZE)), top + 17)


def _evenly(link: Link, step: float) -> Points:
    lengths = distances_along(link.path)
    stations = np.linspace(0, lengths[-1], min(max(int(lengths[-1] / step), 8), 200))
    return np.column_stack([np.interp(stations, lengths, link.path[:, axis]) for axis in (0, 1)])


def _place_label(link: Link, taken: Points, ink: Points) -> None:
    """Beside the link and near its middle: never on a symbol or another label, and on as little ink as may be.

    Between markings every link has a name, so there it stands on the link itself, to leave no doubt.
    """
    half = np.array([text_width(link.label, NOTE_SIZE), LEADING * NOTE_SIZE]) / 2
    points = _evenly(link, 6.0)
    points = points[np.linspace(1, len(points) - 2, min(len(points) - 2, 15)).astype(int)]
    off_centre = np.repeat(np.abs(np.linspace(-1, 1, len(points))), 4)
    ink = ink[((ink > points.min(axis=0) - half - 60) & (ink < points.max(axis=0) + half + 60)).all(axis=1)][:4000]
    for distance in itertools.chain([-half] * (link.kind == "firing"), itertools.count(1.5, 4)):
        centres = (points[:, None] + np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]) * (half + distance)).reshape(-1, 2)
        low, high = (centres - half - 1)[:, None], (centres + half + 1)[:, None]
        free = ~((low < taken[:, 2:]) & (taken[:, :2] < high)).all(axis=2).any(axis=1)
        if free.any():
            crowded = ((low - 6 < taken[:, 2:]) & (taken[:, :2] < high + 6)).all(axis=2).any(axis=1)
            cost = ((low < ink) & (ink < high)).all(axis=2).sum(axis=1) + off_centre + 2 * crowded
            x, y = centres[np.where(free, cost, np.inf).argmin()]
            link.label_at = float(x), float(y)
            return
