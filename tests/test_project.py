"""The docs' snippets, the examples, and the wheel."""

import os
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import manicurves as mc

ROOT = Path(__file__).parent.parent


def snippets(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def run_example(name, monkeypatch, folder, *arguments):
    monkeypatch.chdir(folder)
    monkeypatch.delenv("MANICURVES_PICTURES", raising=False)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    names = runpy.run_path(ROOT / "examples" / f"{name}.py")
    plt.close("all")
    assert (folder / "pictures" / f"{name}.png").stat().st_size > 10_000
    return names


@pytest.mark.parametrize(
    "page", [page for page in sorted(ROOT.glob("docs/*.md")) if snippets(page)], ids=lambda page: page.name
)
def test_the_docs_snippets_run(page, tmp_path, monkeypatch):
    """Each asserts what the text around it claims."""
    monkeypatch.chdir(tmp_path)
    exec(compile(snippets(page), page.name, "exec"), {"__name__": "docs"})
    plt.close("all")


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in mc.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in ROOT.glob("examples/*.py") if path.stem != "common")
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    run_example(name, monkeypatch, tmp_path)


def test_the_pose_example_reads_a_tum_file(tmp_path, monkeypatch):
    rows = [f"{1.3e9 + k / 10:.4f} {k / 10} 0 1 0 0 0 {(-1) ** k}" for k in (0, 1, 2, 2, 3, 4, 5)]
    (tmp_path / "log.txt").write_text("\n".join(["# timestamp tx ty tz qx qy qz qw", *rows]))
    assert run_example("poses", monkeypatch, tmp_path, "log.txt")["curve"].speed(
        1.3e9 + 0.25
    ) == pytest.approx(1, rel=1e-4)


def test_the_storm_example_reads_a_hurdat2_file(tmp_path, monkeypatch):
    fixes = [
        f"20300801, {6 * k:02}00,  , TS,  0.0N, {place},  35, 1006,"
        for k, place in enumerate(["178.5W", "179.5W", "179.5E", "178.5E"])
    ]
    (tmp_path / "storms.txt").write_text("\n".join(["EP012030,  TEST,  4,", *fixes, ""]))
    speeds = run_example("storm", monkeypatch, tmp_path, "storms.txt")["speeds"]
    assert speeds == pytest.approx(6371 * np.radians(1) / 6)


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
