"""How objects show themselves in a notebook. `render` registers the pictures, so that nothing above it imports it."""

from functools import singledispatch


@singledispatch
def as_svg(thing: object) -> str | None:
    """A picture of the thing, if it has one."""
    return None


@singledispatch
def as_html(thing: object) -> str | None:
    """A piece of a page for the thing, if it has one."""
    return None
