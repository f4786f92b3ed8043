import sys
import tempfile

import known
import numpy as np
import pytest

import streamid.apps.identify
from streamid import Model
from streamid.cli import main

BEAM = known.beam()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """`streamid identify` in an empty folder: its exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(words):
        monkeypatch.setattr(sys, "argv", ["streamid", "identify", *words.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def write_csv(name, seed=0, columns=(0, 1, 2, 3), dt=BEAM.dt, samples=2000):
    table, names = np.hstack(BEAM.record(samples, seed)), np.array(["f", "g", "near", "far"])
    head = ",".join(["time", *names[list(columns)]])
    np.savetxt(name, np.c_[dt * np.arange(samples), table[:, columns]], delimiter=",", header=head, comments="")


def write_npz(name, shuffled=False):
    u, y = BEAM.record(2000)
    np.savez(name, u=u[::-1] if shuffled else u, y=y, dt=BEAM.dt)


def test_two_files_give_one_model_and_every_result(run, tmp_path):
    write_csv("a.csv")
    write_csv("b.csv", 1, columns=(3, 1, 2, 0))
    status, out, _ = run("a.csv b.csv --inputs f,g --outputs near,far --out m.json --out m.mat --report r.html")
    model = Model.load("m.mat")
    assert status == 0
    assert model.to_dict() == Model.load("m.json").to_dict()
    assert (model.outputs, model.diagnostics.samples) == (("near", "far"), 4000)
    assert BEAM.explained(model) > 99.5
    assert out.count("±") == 2 * 2 + 1
    assert "Stabilisation diagram" in (tmp_path / "r.html").read_text()


def test_given_sizes_and_stretch_are_kept(run):
    write_npz("a.npz")
    assert run("a.npz --order 6 --horizon 12 --delay -1 --from 2 --to 6 --out m.npz")[0] == 0
    model = Model.load("m.npz")
    assert (len(model.A), model.delay) == (6, -1)
    assert model.diagnostics.samples == pytest.approx(1000, abs=2)


def test_output_only_leaves_the_inputs_out(run, tmp_path):
    write_npz("a.npz")
    assert run("a.npz --output-only --out m.json --report r.html")[0] == 0
    model = Model.load("m.json")
    assert (model.inputs, len(model.outputs)) == ((), 2)
    assert BEAM.modal_errors(model)[0] < 0.03
    assert "Output spectra" in (tmp_path / "r.html").read_text()


def test_warnings_are_shown(run):
    write_npz("a.npz", shuffled=True)
    status, _, said = run("a.npz --order 4")
    assert status == 0
    assert "warning: poor fit" in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npz --out m.xlsx", ".json"),
        ("a.npz --out none/m.json", "no folder"),
        ("a.npz --out ./a.npz", "overwritten"),
        ("a.npz --report r.pdf", ".html"),
        ("a.npz a.npz", "twice"),
        ("a.npz --option cold", "KEY=VALUE"),
        ("a.npz --option order=3", "--order"),
        ("a.csv --output-only --inputs f", "--inputs"),
        ("a.csv", "--outputs"),
        ("a.csv slow.csv --inputs f --outputs far", "125 Hz"),
        ("a.csv other.csv --inputs 2 --outputs 4", "rename"),
    ],
)
def test_mistakes_are_refused_before_the_work(run, monkeypatch, words, cause):
    write_npz("a.npz")
    write_csv("a.csv", samples=100)
    write_csv("slow.csv", dt=2 * BEAM.dt, samples=100)
    write_csv("other.csv", columns=(0, 1, 3, 2), samples=100)
    monkeypatch.setattr(streamid.apps.identify, "identify", lambda *_, **__: pytest.fail("it began"))
    status, _, said = run(words)
    assert status == 1
    assert cause in said.splitlines()[-1]


def test_a_late_failure_loses_nothing(run, tmp_path, monkeypatch):
    def identify(*_, **__):
        (tmp_path / "stick").rmdir()
        return Model(BEAM.A, BEAM.B, BEAM.C, BEAM.D, BEAM.dt)

    write_npz("a.npz")
    (tmp_path / "stick").mkdir()
    monkeypatch.setattr(streamid.apps.identify, "identify", identify)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    status, out, said = run("a.npz --out stick/m.mat --out m.json")
    (spare,) = tmp_path.glob("streamid-*/m.mat")
    assert status == 1
    assert "17.000" in out
    assert str(spare) in said
    assert Model.load(spare).to_dict() == Model.load("m.json").to_dict()


@pytest.fixture
def asked(monkeypatch):
    """The keywords with which the command calls `identify`."""
    keywords = {}

    def identify(u, y, dt, **given):
        keywords.update(given)
        return Model([[0.5]], [[1.0, 1.0]], [[1.0], [1.0]], 0, dt)

    monkeypatch.setattr(streamid.apps.identify, "identify", identify)
    return keywords


@pytest.mark.parametrize(
    ("options", "band", "feedthrough"),
    [("", None, None), ("--band 0:40.5 --feedthrough", [0, 40.5], True), ("--no-feedthrough", None, False)],
)
def test_band_and_feedthrough_reach_identify(run, asked, options, band, feedthrough):
    write_npz("a.npz")
    assert run(f"a.npz {options}")[0] == 0
    assert (asked["band"], asked["feedthrough"], asked["dither"]) == (band, feedthrough, None)


@pytest.mark.parametrize("band", ["40", "40:5", "-1:5", "a:b", "1:2:3", "0:inf"])
def test_a_band_is_two_rising_frequencies(run, band):
    status, _, said = run(f"a.npz --band={band}")
    assert status == 1
    assert "the lower first, such as 0:40" in said


def test_dither_follows_each_files_inputs_and_is_missing_where_a_file_has_none(run, asked):
    u, y = BEAM.record(200)
    np.savez("a.npz", u=u, y=y, dt=BEAM.dt, inputs=["f", "g"])
    np.savez("b.npz", u=u[:, ::-1], y=y, dt=BEAM.dt, inputs=["g", "f"], dither=-u[:, ::-1])
    assert run("a.npz b.npz")[0] == 0
    np.testing.assert_array_equal(asked["dither"], [np.nan * u, -u])
    assert run("b.npz --dither none")[0] == 0
    assert asked["dither"] is None
