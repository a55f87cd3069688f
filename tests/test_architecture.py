import re
from pathlib import Path

import pytest

import sklearn_resample

PACKAGE = Path(sklearn_resample.__file__).parent
ORDER = [
    "_schemes",
    "_engines",
    "_statistics",
    "_alignment",
    "_results",
    "_cautions",
    "_wiring",
    "_fronts",
]


@pytest.mark.parametrize("stage", ORDER[:-1])
def test_a_stage_knows_nothing_of_those_after_it(stage):
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / stage).glob("*.py"))
    imported = set(re.findall(r"from \.\.(\w+)", source))
    assert imported and not imported & set(ORDER[ORDER.index(stage) + 1 :])


def test_scikit_learns_private_names_are_imported_in_one_module():
    private = re.compile(r"from sklearn(\.\w+)*(\._| import (\w+, )*_)")
    users = [path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text("utf-8"))]
    assert users == ["private_api.py"]
