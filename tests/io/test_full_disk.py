"""Writes that really fail, under a limit on the size of files."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxinv
from jaxinv._cli.main import main
from jaxinv._io.write.netcdf import new_netcdf
from jaxinv._io.write.outputs import replacing, write_picture
from jaxinv._results.export import SUFFIXES
from jaxinv._results.netcdf import write_posterior
from tests.full_disk import room_for
from tests.made_runs import made_run, normal


@pytest.fixture
def folder(tmp_path):
    return made_run(tmp_path, {"velocity": normal(4, 200, 3, 5)})


def test_posterior_nc_fails_plainly_at_any_point_and_the_old_file_stays(folder):
    path = write_posterior(folder)
    whole, files = path.read_bytes(), set(folder.path.iterdir())
    for size in np.linspace(0, len(whole) - 1, 12, dtype=int).tolist():
        message = r"could not write .*posterior\.nc: File too large\. Make room"
        with pytest.raises(jaxinv.InputError, match=message), room_for(size):
            write_posterior(folder)
        assert path.read_bytes() == whole and set(folder.path.iterdir()) == files
    assert write_posterior(folder).stat().st_size == len(whole)


def test_ctrl_c_waits_until_hdf5_can_bear_it(tmp_path, request):
    # A shell's background job starts with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    with pytest.raises(KeyboardInterrupt), new_netcdf(tmp_path / "a.nc") as (file, _):
        signal.raise_signal(signal.SIGINT)
        file.attrs["went_on"] = went_on = 1
    assert went_on and signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_export_gives_one_line_and_status_2(folder, suffix, capsys):
    out = folder.path / "out" / f"cells{suffix}"
    with room_for(300):
        status = main(["export", str(folder.path), "--out", str(out)])
    assert status == 2 and not list(out.parent.iterdir())
    assert capsys.readouterr().err.startswith(f"error: could not write {out}: File too large.")


def test_no_half_picture_is_left(tmp_path):
    figure = Figure()
    with pytest.raises(OSError, match="could not write"), room_for(100):
        write_picture(tmp_path / "a.pdf", figure, 50)
    assert not list(tmp_path.iterdir())


def test_what_a_dead_process_left_goes_and_what_a_live_one_writes_stays(tmp_path):
    names = [f".a.{process}.partial.csv" for process in (999_999_999, os.getppid())]
    for name in names:
        (tmp_path / name).touch()
    with replacing(tmp_path / "a.csv") as partial:
        partial.touch()
    assert sorted(file.name for file in tmp_path.iterdir()) == [names[1], "a.csv"]


def test_output_that_is_sent_to_a_full_disk_gives_status_2(folder):
    code = (
        "import resource, sys; from jaxinv._cli.main import main; sys.dont_write_bytecode = True;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); sys.exit(main(sys.argv[1:]))"
    )
    with (folder.path / "log").open("w") as log:
        command = [sys.executable, "-c", code, "summary", folder.path]
        assert subprocess.run(command, stdout=log, stderr=log, check=False).returncode == 2
