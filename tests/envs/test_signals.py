import numpy as np
import pytest
from scipy import signal
from support import close, make, record

from adaptsim import envs
from adaptsim.envs.signals.waveforms import KINDS, as_signal

t = np.arange(400) * 0.1


def values(source, count=50_000, seed=0):
    return source.source(np.random.default_rng(seed), 1.0)(np.arange(count))


def test_waveforms_match_their_formulas():
    close(envs.Ramp(5, 15, 2, 4)(t), np.interp(t, [5, 15], [2, 4]))
    close(envs.Sinusoid(2, 3, 1, 5)(t), 5 + 3 * np.sin(2 * t + 1))
    close(envs.Chirp(1, 3, 40)(t), signal.chirp(t, 1 / (2 * np.pi), 40, 3 / (2 * np.pi), phi=-90))
    assert envs.Square(period=0.6)(t).tolist() == ([1] * 3 + [-1] * 3) * 66 + [1, 1, 1, -1]
    assert envs.Step(at=2.1)(np.arange(5) * 0.7).tolist() == [0, 0, 0, 1, 1]
    spectrum = np.abs(np.fft.rfft(envs.Multisine(2 * np.pi * np.array([3, 7]) / 40, 2)(t))) / 200
    close(spectrum[[3, 5, 7]], [2, 0, 2])


def test_random_signals_have_their_statistics():
    colored = values(envs.ColoredNoise(time_constant=5, std=2))
    assert colored.std() == pytest.approx(2, rel=0.03)
    assert np.corrcoef(colored[5:], colored[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)
    bits = values(envs.PRBS(order=7), 127)
    assert [bits @ np.roll(bits, lag) for lag in range(4)] == [127, -1, -1, -1]
    assert np.mean(values(envs.Bursts(period=50, duty=0.2)) != 0) == 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_values_do_not_depend_on_how_they_are_drawn(kind):
    source = as_signal("u", {"kind": kind, **({"of": ["white", "colored"]} if kind in ("sum", "product") else {})})
    pieces = source.source(np.random.default_rng(0), 1.0)
    close(np.concatenate([pieces(part) for part in np.split(np.arange(300), [1, 8, 200])]), values(source, 300))


def test_signals_combine_in_python_as_in_a_table():
    table = {"kind": "sum", "of": [1, {"kind": "product", "of": [-2, "sinusoid", {"kind": "step", "at": 3}]}]}
    expected = 1 - 2 * np.sin(t) * (t >= 3)
    close(as_signal("u", table)(t), expected)
    close((1 - np.float64(2) * envs.Sinusoid() * (lambda time: time >= 3))(t), expected)


def test_a_function_is_never_read_ahead():
    table = [1.0, 2.0, 3.0, 4.0]
    assert record(make("Regression", theta_star=[2], excitation=lambda k: table[k]), 3)["y"].tolist() == [2, 4, 6]


def test_a_misspelt_signal_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'sinusoid'"):
        make("Regression", excitation="sinusiod")
    with pytest.raises(ValueError, match="Did you mean 'omega'"):
        make("Regression", excitation={"kind": "sinusoid", "omga": 1})
