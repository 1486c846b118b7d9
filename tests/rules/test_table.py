"""The table of rules agrees with the schema, and is the only code that knows a rule."""

import re
import string
from pathlib import Path

import pytest
from support.featured import FEATURED
from support.tiny import RULES

from hydrogym.model import schema
from hydrogym.model.scenario import river_of
from hydrogym.rules.declaration import Part
from hydrogym.rules.table import RULE_TYPES

ROOT = Path(__file__).parents[2]
SCHEMA_OF = {
    Part.RESERVOIR: schema.Reservoir,
    Part.SPILLWAY: schema.Spill,
    Part.PLANT_OR_GATE: schema.Gate,
    Part.PLANT: schema.Plant,
    Part.UNIT: schema.Unit,
    Part.MARKET: schema.Market,
}
MAY_NAME_RULES = {
    "hydrogym/rules/table.py",
    "hydrogym/model/schema.py",
    # These hold what was released, and never grow.
    "hydrogym/model/released_names.py",
    "agents/rl/fingerprint.py",
}
every_rule_type = pytest.mark.parametrize("rule_type", RULE_TYPES, ids=lambda rule_type: rule_type.name)


def fields_of(sentence):
    return {field for _, field, _, _ in string.Formatter().parse(sentence or "") if field}


def test_no_two_rules_share_a_name():
    assert len({rule_type.name for rule_type in RULE_TYPES}) == len(RULE_TYPES)


@every_rule_type
def test_a_limit_comes_from_a_key_of_the_schema_or_is_derived(rule_type):
    if rule_type.derived_limit is None:
        assert rule_type.key in SCHEMA_OF[rule_type.part].model_fields, "add the key to model/schema.py"
    else:
        assert rule_type.key is None and rule_type.part is Part.RESERVOIR


@every_rule_type
def test_its_sentences_ask_only_for_what_they_are_given(rule_type):
    assert fields_of(rule_type.statement) <= {"limit"}
    assert {"amount"} <= fields_of(rule_type.breach) <= {"place", "amount", "side", "start", "end", "day"}


@every_rule_type
def test_a_tiny_river_has_it(rule_type):
    names = {rule.name for make in (*RULES.values(), *FEATURED.values()) for rule in river_of(make()).rules}
    assert rule_type.name in names, "add a river to RULES in tests/support/tiny.py, or to FEATURED beside it"


@every_rule_type
def test_the_manual_describes_it(rule_type):
    has_row = f"| `{rule_type.name}` |" in (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    assert has_row, "add a row to the table of rules in docs/model.md"


@every_rule_type
def test_no_other_code_knows_it(rule_type):
    words = [f'"{rule_type.name}"', rule_type.penalty_key]
    # Units and gates have limits of their own under some of the same keys.
    if rule_type.key is not None and rule_type.key not in schema.Unit.model_fields:
        words.append(rf"\b{rule_type.key}\b")
    sources = [path for folder in ("hydrogym", "agents") for path in (ROOT / folder).rglob("*.py")]
    knowing = {
        path.relative_to(ROOT).as_posix() for path in sources if re.search("|".join(words), path.read_text("utf-8"))
    }
    assert "hydrogym/rules/table.py" in knowing
    if rule_type.is_physical:  # agents observe the physical limit behind it, under the same name
        knowing.discard("hydrogym/envs/calendar.py")
    assert knowing <= MAY_NAME_RULES
