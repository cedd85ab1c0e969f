import numpy as np

from bumpless.control.blocks.spike_filter import SpikeFilter


def filtered(values):
    spikes = SpikeFilter(least_leap=0.5)
    spikes.start(values[0])
    return np.array([spikes.update(value) for value in values])


def test_noise_and_a_quick_response_pass_unchanged():
    values = np.random.default_rng(0).normal(0, 0.3, 2000) + 20 * np.sin(np.arange(2000) / 15)
    assert np.array_equal(filtered(values)[5:], values[5:])


def test_a_real_leap_comes_one_sample_late():
    assert filtered([1.0] * 10 + [9.0] * 3).tolist()[9:] == [1, 1, 9, 9]


def test_spikes_of_two_samples_are_held_back_once_one_has_been_seen():
    values = np.zeros(100)
    values[[20, 21, 60, 61]] = 9
    assert np.flatnonzero(filtered(values)).tolist() == [21]
