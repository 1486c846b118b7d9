"""Write the manual's tables that follow from the code: python docs/make_reference.py

In scenarios.md, each table of keys stands under a comment that names its classes. One of the form `A - B` has the keys
that A adds to B. planners.md has the table of planners and features.
"""

import json
import re
from pathlib import Path

from hydrogym.features import Feature
from hydrogym.model import schema, synthetic
from hydrogym.planning.registry import find_planner, planner_paths

PAGES = [Path(__file__).with_name(name) for name in ("scenarios.md", "planners.md")]
CLASSES = vars(schema) | vars(synthetic)


def table(kind, without=None):
    rows = ["| key | default | meaning |", "|---|---|---|"]
    for name, field in CLASSES[kind].model_fields.items():
        if without is None or name not in CLASSES[without].model_fields:
            rows.append(f"| `{field.alias or name}` | {default(field)}| {field.description} |")
    return "".join(f"{row}\n" for row in rows)


def default(field):
    if field.is_required():
        return "required "
    if field.default_factory or field.default in (None, "", []):
        return ""
    return f"`{json.dumps(field.default)}` " if isinstance(field.default, str | bool) else f"{field.default:g} "


def features_table():
    """Planners that agree in every feature share a column."""
    columns = {}
    for name in planner_paths():
        cells = tuple(feature_cell(find_planner(name), feature) for feature in Feature)
        columns.setdefault(cells, []).append(f"`{name}`")
    most_first = sorted(columns, key=lambda cells: -cells.count("yes"))
    rows = [["Feature", *(", ".join(columns[cells]) for cells in most_first)], ["---"] * (1 + len(columns))]
    rows += [[feature.value.capitalize(), *cells] for feature, *cells in zip(Feature, *most_first, strict=True)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def feature_cell(planner, feature):
    if feature in planner.refused_features:
        return "refuses"
    return "pays" if any(term.feature is feature for term in planner.ignored_money_terms) else "yes"


def with_tables(text):
    marked = r"(<!-- keys of (\w+)(?: - (\w+))? -->\n)(?:\|.*\n)*"
    text = re.sub(marked, lambda found: found[1] + table(found[2], found[3]), text)
    return re.sub(r"(<!-- planners and features -->\n)(?:\|.*\n)*", lambda found: found[1] + features_table(), text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
