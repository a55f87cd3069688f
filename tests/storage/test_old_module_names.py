import subprocess
import sys

SCRIPT = """
import pathlib, sys
import sklearn_resample
root = pathlib.Path(sklearn_resample.__file__).parent
for name, module in list(sys.modules.items()):
    if name.startswith("sklearn_resample.") and not hasattr(module, "__file__"):
        path = root.joinpath(*name.split(".")[1:])
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists(), name
"""


def test_no_old_name_hides_a_module_that_exists():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
