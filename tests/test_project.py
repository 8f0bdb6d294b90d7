"""The docs' snippets, and the wheel."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent


def snippets(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


@pytest.mark.parametrize(
    "page", [page for page in sorted(ROOT.glob("docs/*.md")) if snippets(page)], ids=lambda page: page.name
)
def test_the_docs_snippets_run(page, tmp_path, monkeypatch):
    """Each asserts what the text around it claims."""
    monkeypatch.chdir(tmp_path)
    exec(compile(snippets(page), page.name, "exec"), {"__name__": "docs"})
    plt.close("all")


def test_the_wheel_runs_the_readme_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "manicurves/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    script = snippets(ROOT / "README.md") + "\nimport logging\nprint(logging.getLogger().level, mc.__file__)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "MPLBACKEND": "Agg"}
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines()[-1] == f"30 {tmp_path / 'site' / 'manicurves' / '__init__.py'}"
    assert list(tmp_path.glob("*.png"))
