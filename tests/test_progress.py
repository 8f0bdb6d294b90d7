"""A long call shows that it is alive, and Ctrl-C stops it."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import manicurves as mc
from manicurves import progress
from tests.instances import quarter, torus


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written_by(work, stream, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(sys, "stderr", stream)
    work()
    return stream.getvalue()


def test_a_long_solve_shows_its_steps_on_a_terminal_only(monkeypatch):
    assert "steps: " in written_by(lambda: mc.solve(torus()), Terminal(), monkeypatch)
    assert not written_by(lambda: mc.solve(torus()), io.StringIO(), monkeypatch)


def test_a_solve_that_ends_in_time_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 1000.0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    mc.solve(quarter())
    assert not sys.stderr.getvalue()


def test_progress_false_silences_the_solves_inside(monkeypatch):
    assert not written_by(lambda: mc.solve_many([torus()], progress=False), Terminal(), monkeypatch)
    assert not written_by(lambda: mc.pareto_front(quarter(), 5, progress=False), Terminal(), monkeypatch)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_an_interrupt_ends_a_solve_that_shows_progress():
    script = """
import signal, threading
import manicurves as mc
from tests.benchmarks.workloads import orientations
signal.signal(signal.SIGINT, signal.default_int_handler)
mc.progress._PATIENCE = 0.3
try:
    mc.RotationSpline(*orientations(100_000, 0.01), smoothing=None)
except KeyboardInterrupt:
    print("interrupted", sum("_draw" in thread.name for thread in threading.enumerate()))
"""
    screen, terminal = os.openpty()
    command = [sys.executable, "-c", script]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, stderr=terminal
    ) as caller:
        os.close(terminal)
        seen = b""
        while b"solving for" not in seen:
            seen += os.read(screen, 100)
        caller.send_signal(signal.SIGINT)
        assert caller.stdout.read() == b"interrupted 0\n"
    os.close(screen)


@pytest.mark.parametrize("shown", [0, 1])
def test_a_whole_number_stands_for_a_flag(shown, capsys):
    mc.solve_many([quarter()], progress=shown)
    assert bool(capsys.readouterr().err) == bool(shown)
