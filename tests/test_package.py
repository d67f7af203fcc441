"""The built wheel works away from the checkout, and imports run one way."""

import ast
import os
import subprocess
import sys
import zipfile

import spnbn as sp

from support import ROOT

ORDER = [
    "version",
    "errors",
    "limits",
    "disk",
    "reading",
    "display",
    "formula",
    "factors",
    "fitting",
    "model",
    "results",
    "engine",
    "exact",
    "studies",
    "formats",
    "render",
    "cli",
]


def test_the_wheel_holds_the_nets(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = "import spnbn as sp; print(sp.formats.shipped.shipped_nets()['weld'], sp.simulate(sp.load('weld'), 1).runs)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(tmp_path.resolve() / "site/spnbn/nets/weld.toml"), "1000000"], done.stderr


def test_imports_run_one_way():
    for file in (ROOT / "spnbn").glob("*/**/*.py"):
        own = file.relative_to(ROOT).parts[1]
        for statement in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.ImportFrom) and statement.module.startswith("spnbn."):
                assert ORDER.index(statement.module.split(".")[1]) <= ORDER.index(own), (file, statement.module)


def test_each_public_name_exists():
    assert all(hasattr(sp, name) for name in sp.__all__)
