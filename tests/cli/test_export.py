"""`pm-envs solve --out`."""

import csv
from pathlib import Path

import openpyxl
import pytest

from pm_agents.cli import main
from pm_agents.cli.export import export_paths
from pm_baselines.systems.buffer import BufferBaseline

EXAMPLES = Path(__file__).parents[2] / "examples"


def solve(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["solve", *map(str, arguments)])
    return ended.value.code


def test_a_policy_is_written_with_its_picture(tmp_path):
    arguments = "--config", EXAMPLES / "press.yaml", "--out", tmp_path / "new" / "folder"
    assert solve(*arguments) == 0
    table = tmp_path / "new" / "folder" / "solution.csv"
    rows = list(csv.reader(table.read_text("utf-8-sig").splitlines()))
    assert rows[:3] == [
        ["buffer", "condition from", "condition to", "action"],
        [*"001", "run"],
        [*"023", "PM"],
    ]
    assert table.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    table.write_text("mine")
    assert solve(*arguments) == 2
    assert table.read_text() == "mine"


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_name_like_a_formula_stays_text(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(BufferBaseline, "instructions", lambda *_: [{"task": "=1+1", "level": -2}])
    (out := tmp_path / f"plan{suffix}").write_text("old")
    assert solve("--config", EXAMPLES / "press.yaml", "--out", out, "--overwrite") == 0
    if suffix == ".csv":
        assert out.read_text("utf-8-sig").splitlines() == ["task,level", "'=1+1,-2"]
    else:
        name, level = openpyxl.load_workbook(out).active[2]
        assert (name.value, name.data_type, level.value) == ("=1+1", "s", -2)


def test_bad_places_are_refused_before_the_solve(tmp_path):
    (tmp_path / "a.png").touch()
    with pytest.raises(FileExistsError, match=r"a\.png exists"):
        export_paths(tmp_path / "a.xlsx", overwrite=False)
    with pytest.raises(ValueError, match=r"\.csv file, a \.xlsx file or a folder"):
        export_paths(tmp_path / "a.pdf", overwrite=False)
    with pytest.raises(ValueError, match="is a file"):
        export_paths(tmp_path / "a.png" / "b.csv", overwrite=True)
