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

_SHARED_FILES = ["page.css", "charts.js", "clock.js"]
_FILES_BY_PAGE = {
    "plan": ["time_charts.js", "plan.js"],
    "bench": ["time_charts.js", "bench.js"],
    "play": ["play.css", "play_river.js", "play_charts.js", "play_controls.js", "play.js"],
}
"""In `static/`, in the order in which they are loaded."""


def render(template: str, **context: Any) -> str:
    """Fill a template. Every value is escaped, so users' text stays text."""
    return _templates().get_template(template).render(context)


def document(name: str, data: dict[str, Any], **context: Any) -> str:
    """The page of `templates/NAME.html`, on which `static/NAME.js` draws `data`."""
    files = _SHARED_FILES + _FILES_BY_PAGE[name]
    scripts = [_plotly(), *(_static(file) for file in files if file.endswith(".js"))]
    style = "\n".join(_static(file) for file in files if file.endswith(".css"))
    # Only these very scripts may run: one that came in by a name would not, even if it were left unescaped.
    hashes = [_sha256(script) for script in scripts]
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
    for function in (wording.number, wording.percent, wording.duration, wording.counted):
        templates.filters[function.__name__] = function
    templates.tests["known"] = wording.known
    return templates


def _sha256(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _static(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """The package is found but not imported, which would take longer than making the page."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The pages need Plotly. Install it with `pip install plotly`.")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
