"""Render the HTML templates."""

import re
from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape


def render_template(name: str, **values: Any) -> str:
    """Return the template called `name`, filled with these values, all of which are escaped."""
    return _ENVIRONMENT.get_template(name).render(**values)


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("defactor.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    environment.filters["minus"] = _minus
    environment.filters["signed"] = lambda number: re.sub("(?<!e)-", "\u2212", number)
    environment.filters["prose"] = _prose
    return environment


def _embedded(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def _prose(message: str) -> Markup:
    """Escape a message, and set its `option: value` spans as code."""
    return Markup(re.sub(r"`([a-z_]+(?:: [\w.]+)?)`", r"<code>\1</code>", str(escape(message))))


def _minus(number: str) -> str:
    return number.replace("-", "\u2212") if number[:1] in "-[" else number


_ENVIRONMENT = _environment()
