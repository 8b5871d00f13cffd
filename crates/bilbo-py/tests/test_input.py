"""Ordinary input, in the odd forms that ordinary tools give it."""

import copy
import io
import os
import pickle
import subprocess
import sys

import bilbo
import numpy as np
import openpyxl
import pandas as pd
import problem
import pytest
from processes import STUDY, Folder

SHEET = """budget = 9
[upper]
maximize = "coût"
variables = { toll = { min = 0, max = 8 } }
[lower]
minimize = "coût"
variables = { route = { values = ["côte", "007"] } }
"""
ROWS = [("toll", "route", "coût"), (2.5, "côte", 1.234), (7.0, "007", -3.0)]
PLAIN = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def command(binary, folder, *words):
    return subprocess.run([binary, *words], cwd=folder.path, capture_output=True, text=True)


@pytest.mark.parametrize(
    "masked", [np.ma.masked, np.ma.array([5.0], mask=True), np.ma.log(np.array([-1.0])).mean()]
)
def test_a_masked_value_is_a_failure(make_study, masked):
    study = make_study()
    study.optimize({"F": lambda x, z: masked, "f": problem.follower}, budget=1)
    study.tell(study.ask().id, {"F": masked})
    assert (study.observations(), len(study.failures())) == ([], 2)


@pytest.mark.parametrize("line", ["  1.0D+03", '{"F": 1e3, "condition": Inf}'])
def test_fortran_numbers_and_stray_infinities(binary, tmp_path, line):
    folder = Folder(tmp_path, f"echo '{line}'")
    command(binary, folder, "run", ".", "--budget", "1")
    assert [record["values"] for record in folder.records("tell")] == [{"F": 1000}]


def test_argparse_takes_a_small_negative_value(binary, tmp_path):
    parse = "import argparse as a; p = a.ArgumentParser(); p.add_argument('--x', type=float)"
    script = f'exec {sys.executable} -c "{parse}; print(p.parse_args().x)" --x "$1"'
    folder = Folder(tmp_path, script, STUDY.replace("min = 0, max = 1", "values = [-1e-7]", 1))
    command(binary, folder, "run", ".", "--budget", "1")
    assert [record["values"] for record in folder.records("tell")] == [{"F": -1e-7}]


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the toll"])
    sheet = book.create_sheet("data")
    for row in [["Spring"], [], *ROWS[:2], (7, 7, -3)]:
        sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    ("study", "content"),
    [
        (SHEET.replace("max = 8", "max = 0.5"), PLAIN.encode()),
        (SHEET, PLAIN.replace("\n", "\nEUR,,1/h\n", 1).encode()),
        (SHEET, PLAIN.encode("cp850")),
        (SHEET, workbook()),
    ],
    ids=["narrowed", "units", "cp850", "xlsx"],
)
def test_sheets_as_people_have_them(binary, tmp_path, study, content):
    folder = Folder(tmp_path, "", study)
    (tmp_path / "data").write_bytes(content)
    assert command(binary, folder, "import", ".", "data").returncode == 0
    assert command(binary, folder, "export", ".").stdout == PLAIN


def test_a_damaged_or_vast_workbook_is_refused(binary, tmp_path):
    folder, book = Folder(tmp_path, "", SHEET), openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "vast.xlsx")
    (tmp_path / "torn.xlsx").write_bytes(workbook()[:900])
    for name, cause in [("vast.xlsx", "spans more than"), ("torn.xlsx", "no .xlsx workbook")]:
        refusal = command(binary, folder, "import", ".", name)
        assert refusal.returncode == 2 and cause in refusal.stderr


def test_a_no_break_space_is_named(binary, tmp_path):
    folder = Folder(tmp_path, "", STUDY.replace("budget =", "budget\N{NO-BREAK SPACE}="))
    assert "no-break space (U+00A0)" in command(binary, folder, "status", ".").stderr


def test_records_from_pandas_and_numpy():
    upper = {"on": bilbo.Choice(["true", "false"]), "n": bilbo.Integer(0, 3)}
    lower = {"line": bilbo.Choice(["1", "02"]), "z": bilbo.Real(0, np.longdouble(1))}
    study = bilbo.Study(bilbo.Level(upper, maximize="F"), bilbo.Level(lower, maximize="f"))
    frame = pd.read_csv(io.StringIO("on,n,line,z,F\ntrue,1,1,0.5,1\nfalse,2,02,0.5,2"))
    point = {"on": "true", "n": True, "line": "1", "z": np.longdouble(0.25)}
    study.add_observations(frame)
    study.add_observations([point | {"F": pd.NA, "f": np.True_}])
    assert study.observations() == [
        {"on": "true", "n": 1, "line": "1", "z": 0.5, "F": 1},
        {"on": "false", "n": 2, "line": "02", "z": 0.5, "F": 2},
        {"on": "true", "n": 1, "line": "1", "z": 0.25, "f": 1},
    ]
    for name, value in [("z", pd.NA), ("line", 3), ("n", [1, 2]), ("F", 1j), ("F", np.inf)]:
        with pytest.raises(ValueError, match=f"observation 1: {name} "):
            study.add_observations([point | {"F": 1, name: value}])


def test_none_among_choices_is_named():
    with pytest.raises(ValueError, match="route.values cannot hold None"):
        bilbo.Study(bilbo.Level({"route": bilbo.Choice([None, "a"])}, maximize="F"), None)


def test_tell_takes_an_array_of_one(make_study):
    study = make_study()
    study.tell(study.ask().id, {"F": np.array([2.5])})
    with pytest.raises(TypeError, match="f must be a number"):
        study.tell(study.ask().id, {"f": np.array([1, 2])})
    assert [seen["F"] for seen in study.observations()] == [2.5]


def test_a_file_name_that_is_not_utf_8_in_an_exception(make_study):
    def fails(x, z):
        raise RuntimeError("cannot read " + os.fsdecode(b"caf\xe9.dat"))

    study = make_study()
    study.optimize({("F", "f"): fails}, budget=1)
    assert "cannot read caf" in study.failures()[0].error


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda study: pickle.loads(pickle.dumps(study))])
def test_a_copy_goes_on_as_the_study_would(make_study, clone, tmp_path):
    functions = {("F", "f"): problem.rough}
    study, journalled = make_study(points=None), make_study(path=tmp_path / "study.toml")
    study.optimize(functions, budget=12)
    twin = clone(study)
    assert twin.optimize(functions, budget=16).evaluations == study.status().evaluations + 4
    study.optimize(functions, budget=16)
    assert twin.observations() == study.observations()
    clone(journalled).optimize(functions, budget=3)
    assert journalled.status().evaluations == 3
