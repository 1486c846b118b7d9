"""Write the tables of keys in scenarios.md from the schema: python docs/make_reference.py

Each table stands under a comment that names its classes. One of the form `A - B` has the keys that A adds to B.
"""

import json
import re
from pathlib import Path

from hydrogym.model import schema, synthetic

PAGE = Path(__file__).with_name("scenarios.md")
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


def with_tables(text):
    marked = r"(<!-- keys of (\w+)(?: - (\w+))? -->\n)(?:\|.*\n)*"
    return re.sub(marked, lambda found: found[1] + table(found[2], found[3]), text)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
