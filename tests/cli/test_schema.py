import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from fatigue_udfs import Config
from tests.manual import PAGES, ROOT, blocks

FILES = {
    "config": ["chicago_fleet", "connected_car", "wheel_forces"],
    "test-plan": ["demo_knuckle", "luggage_cover"],
    "schedule": ["proving_ground"],
    "part": ["demo_part", "demo_notch"],
    "life": ["quarter_vehicle"],
    "rbdo": ["rbdo_benchmark", "rbdo_knuckle"],
}


def errors(cli, folder, kind, document):
    assert cli("schema", kind, "--out", folder / "s.json").status == 0
    Draft202012Validator.check_schema(schema := json.loads((folder / "s.json").read_text()))
    return [error.message for error in Draft202012Validator(schema).iter_errors(document)]


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k, names in FILES.items() for n in names])
def test_an_editor_accepts_the_shipped_files(cli, tmp_path, kind, name):
    document = yaml.safe_load((ROOT / f"conf/{name}.yaml").read_text())
    assert errors(cli, tmp_path, kind, document) == []


def test_an_editor_accepts_the_manuals_short_forms(cli, tmp_path):
    examples = [yaml.safe_load(code) for name in PAGES for code in blocks(name, "yaml")]
    for example in (each for each in examples if set(each) <= set(Config.model_fields)):
        assert errors(cli, tmp_path, "config", example) == []


@pytest.mark.parametrize("wrong", [{"clening": {}}, {"cleaning": {"stuck": {"duration_s": -1}}}])
def test_an_editor_marks_a_wrong_key_or_value(cli, tmp_path, wrong):
    assert len(errors(cli, tmp_path, "config", wrong)) == 1
