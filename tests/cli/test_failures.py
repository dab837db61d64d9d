"""One line, a non-zero code, and nothing written or lost."""

import errno
import inspect
import os
import re
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from spatiohawkes.cli import commands, report
from spatiohawkes.cli.wording import flag

pytestmark = pytest.mark.usefixtures("no_pictures")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("fit lgpc events.csv", "'lgcp'"),
        ("fit lgcp events.csv --formla x", "--formula"),
        ("fit lgcp absent.csv", "absent.csv: There is no such file"),
        ("fit lgcp other.csv", "--x and --y"),
        ("fit lgcp other.csv --x a --y b", "one line"),
        ("fit hawkes other.csv", "Name it with --time"),
        ("fit etas events.csv", "Name it with --magnitude"),
        ("fit mhawkes events.csv", "Name it with --stream"),
        ("fit mlgcp events.csv", "needs --marks"),
        ("fit mlgcp events.csv --marks size", "--marks: Unknown column 'size'"),
        ("fit lgcp events.csv --kernel omori", "--kernel does not apply to the model lgcp"),
        ("fit hawkes events.csv --domain domain.gpkg", "--domain does not apply"),
        ("fit mlgcp events.csv --no-gmrf", "--no-gmrf does not apply"),
        ("fit stelfi events.csv --max-edge 500", "Add --gmrf"),
        ("fit stelfi events.csv --max-events 5", "raise --max-events"),
        ("fit hawkes events.csv --n-components 3", "with --kernel sum_of_exponentials"),
        ("fit hawkes events.csv --fixed beta", "--fixed takes NAME=NUMBER"),
        ("fit hawkes events.csv --fixed beta=high", "--fixed needs a number"),
        ("fit hawkes events.csv --fixed bta=1", "Did you mean 'beta'"),
        ("fit hawkes events.csv --window 01/02/2024 03/04/2024", "Cannot read --window"),
        ("fit hawkes events.csv --window 0 5", "--window must be datetimes"),
        ("fit lgcp events.csv --covariates elev.tif", "NAME=FILE"),
        ('fit lgcp events.csv --formula \'~ open("ran", "w")\'', "not plain"),
        ('fit mlgcp events.csv --marks x --mark-formulas \'x=~ open("ran", "w")\'', "not plain"),
        ("fit hawkes events.csv --covariates named.csv", "Rename it"),
        ("predict absent", "no saved fit"),
        ("forecast events.csv --until 3", "not a saved fit"),
    ],
)
def test_bad_input(cli, line, expected):
    Path("other.csv").write_text("a,b\n1,2\n2,4\n3,6\n")
    Path("named.csv").write_text("time,a` + open('ran' + '') + `b\n2024-01-01,1\n2024-06-01,2\n")
    before = contents()
    output = cli(f"{line} --out new/folder", code=2)
    assert re.fullmatch(r"Error: .*\n", output.err)
    assert expected in output.err
    assert not output.out
    assert contents() == before


def test_results_are_replaced_only_when_asked(cli):
    cli("fit hawkes events.csv --out out")
    Path("out/notes.txt").write_text("mine")
    before = contents()
    # The events' file is absent, so this refusal came before any reading or fitting.
    assert "--overwrite" in cli("fit lgcp absent.csv --out out", code=2).err
    assert "an input" in cli("fit hawkes out/intensity.csv --out out --overwrite", code=2).err
    assert "must be a folder" in cli("fit hawkes events.csv --out events.csv", code=2).err
    assert contents() == before
    cli("fit lgcp events.csv --no-gmrf --out out --overwrite")
    expected = {"coefs.csv", "fit.shfit", "intensity.tif", "report.html", "notes.txt"}
    assert set(os.listdir("out")) == expected


def test_a_full_disk_leaves_the_old_results(cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cli("fit hawkes events.csv --out out")
    before = contents()
    monkeypatch.setattr(report, "write_report", full)
    output = cli("fit lgcp events.csv --no-gmrf --out out --overwrite", code=1)
    assert output.err == "Error: No space left on device\n"
    assert contents() == before


def test_a_locked_file_leaves_the_old_results(cli, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(source) == Path("out/intensity.csv"):
            raise PermissionError(errno.EACCES, "In use", str(source))
        real(source, target)

    cli("fit hawkes events.csv --out out")
    before = contents()
    monkeypatch.setattr(os, "replace", replace)
    assert "In use" in cli("fit hawkes events.csv --kernel none --out out --overwrite", code=1).err
    assert contents() == before


def test_a_fit_that_does_not_converge_says_so(cli):
    output = cli("fit lgcp events.csv --domain domain.gpkg --max-iterations 1 --out out")
    assert re.search("^Warning: .*did not converge.*--max-iterations", output.err, re.MULTILINE)
    assert "NOT CONVERGED" in output.out


def test_the_manual_knows_every_option(cli):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    for command in (commands.fit, commands.predict, commands.forecast):
        assert "overwrite" in cli(f"{command.__name__} --help").out
        for name in set(inspect.signature(command).parameters) - {"model", "events", "fit"}:
            assert re.search(rf"{flag(name)}(?![\w-])", manual)


def test_a_reader_that_stops_early_loses_no_result(cli):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, redirect_stdout(pipe):
        cli("fit hawkes events.csv --out fitted")
    assert Path("fitted/fit.shfit").is_file()


@pytest.mark.parametrize("line", ["predict fitted", "forecast fitted --until 2D"])
def test_a_reader_that_stops_early_loses_no_prediction(cli, line):
    cli("fit hawkes events.csv --out fitted")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, redirect_stdout(pipe):
        cli(f"{line} --out predicted")
    assert list(Path("predicted").glob("*.csv"))
