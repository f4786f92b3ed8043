import csv
import sys

import numpy as np
import pytest
from scipy.io import wavfile

from streamid import Dither, Model
from streamid.cli import main


@pytest.fixture
def excite(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(words):
        monkeypatch.setattr(sys, "argv", ["streamid", "excite", *words.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    return run


def test_a_csv_holds_the_dither_and_ends_in_silence(excite):
    assert excite("u.csv --rate 250 --seconds 8 --limit 0.5,2 --band 5:40 --seed 4") == 0
    table = np.genfromtxt("u.csv", delimiter=",", names=True)
    u = np.c_[table["u1"], table["u2"]]
    np.testing.assert_allclose(table["t"], np.arange(2000) / 250)
    np.testing.assert_allclose(u[:1500], Dither(0.004, 2, [0.5, 2], 4, band=(5, 40)).next(1500), atol=1e-12)
    assert abs(u[-20:]).max() < 0.01
    assert not u[-1].any()
    assert excite("bare.csv --rate 250 --seconds 8 --limit 0.5,2 --band 5:40 --seed 4 --bare") == 0
    np.testing.assert_array_equal(np.loadtxt("bare.csv", delimiter=","), u)


@pytest.mark.parametrize("bits", [16, 24, 32])
def test_a_wav_is_the_same_signal_and_no_rounding_passes_the_limit(excite, bits):
    assert excite(f"u.WAV --rate 1000 --seconds 2 --ramp 0.2 --inputs 3 --limit 4 --full-scale 10 --bits {bits}") == 0
    rate, whole = wavfile.read("u.WAV")
    u = 10 * (whole / -float(np.iinfo(whole.dtype).min))
    assert (rate, u.shape) == (1000, (2000, 3))
    assert 3.99 < abs(u).max() <= 4
    np.testing.assert_allclose(u[:1700], Dither(0.001, 3, 4, ramp=0.2).next(1700), atol=30 / 2 ** (bits - 1))


def test_a_model_gives_the_rate_the_names_and_the_level(excite):
    model = Model([[0.99]], [[1.0]], [[1.0]], 0, 0.01, inputs=["=1+1"])
    model.save("model.json")
    assert excite("u.csv --model model.json --limit 100 --response-limit 2") == 0
    with open("u.csv") as file:
        head, *rows = csv.reader(file)
    assert (head, len(rows)) == (["t", "'=1+1"], 6000)
    assert 0.5 < abs(model.simulate(np.array(rows, float)[:, 1])).max() < 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("u.txt --rate 100 --limit 1", "end the name in .csv or .wav"),
        ("none/u.csv --rate 100 --limit 1", "there is no folder"),
        ("u.csv --limit 1", "--rate"),
        ("u.csv --rate nan --limit 1", "--rate"),
        ("u.csv --rate 100 --limit high", "--limit is 'high'"),
        ("u.csv --rate 100 --limit 1 --band 5", "band is [5.0]"),
        ("u.csv --rate 100 --limit 1 --seconds 3", "the two ramps take 4 s"),
        ("u.csv --rate 100 --limit 1 --seconds 1e300", "1 GiB"),
        ("u.csv --rate 100 --limit 1 --response-limit 1", "add --model"),
        ("u.csv --rate 100 --limit 1 --bits 24", "--bits and --full-scale for .wav"),
        ("u.wav --rate 100 --limit 5", "--full-scale"),
        ("u.wav --rate 100 --limit 1e-4", "too small a share"),
        ("u.wav --rate 100.5 --limit 1", "give a whole one"),
        ("u.wav --rate 100 --limit 1 --bits 8", "16, 24 or 32"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(excite, tmp_path, capsys, words, cause):
    assert excite(words) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
