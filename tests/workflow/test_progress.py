import sys

from jaxmtt.workflow import progress


def test_a_log_gets_whole_lines_and_only_from_a_long_run(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    clock = iter([0.0, 5.0, 16.0, 20.0, 40.0])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.Progress(True) as display:
        for done in 100, 200, 300, 1400:
            display.show("Sampling", done, None, "R-hat 1.020" * (done > 200))
    lines = "Sampling: 200 draws in 16 s\nSampling: 1,400 draws in 40 s, R-hat 1.020\n"
    assert capsys.readouterr().err == lines


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.Progress(True) as display:
        display.show("Sampling", 120, None, "")
    assert capsys.readouterr().err.rpartition("\r")[2].startswith("Sampling: 120 draws [")
