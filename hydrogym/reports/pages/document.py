"""A template, its data, its scripts and Plotly, put into one file that can ask for nothing else."""

import base64
import hashlib
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from hydrogym.reports import wording

_PARTS = {"play": ["play.css", "play_river.js", "play_charts.js", "play_controls.js"]}


def render(template: str, **context: Any) -> str:
    """Fill a template. Every value is escaped, so users' text stays text."""
    return _templates().get_template(template).render(context)


def document(name: str, data: dict[str, Any], **context: Any) -> str:
    """The page of `templates/NAME.html`, on which `static/NAME.js` draws `data`."""
    parts = ["charts.js", "clock.js", *_PARTS.get(name, ["time_charts.js"]), f"{name}.js"]
    scripts = [_plotly(), *(_static(part) for part in parts if part.endswith(".js"))]
    style = "\n".join(_static(part) for part in ["page.css", *parts] if part.endswith(".css"))
    # Only these very scripts may run: one that came in by a name would not, even if it were left unescaped.
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    page = render(f"{name}.html", data=data, scripts=scripts, hashes=hashes, style=style, **context)
    return page.encode(errors="replace").decode()  # an error's text may hold a file name that is not Unicode


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        each.__name__: each for each in (wording.number, wording.percent, wording.duration, wording.counted)
    }
    templates.tests["known"] = wording.known
    return templates


def _static(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """The package is found but not imported, which would take longer than making the page."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The pages need Plotly. Install it with `pip install plotly`.")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
