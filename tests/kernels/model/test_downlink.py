import pytest

from arqcube.kernels import Downlink, InputError


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"success_on": 1.2}, r"success_on must lie in \[0, 1\], not 1.2"),
        ({"success_off": [0, -0.1]}, r"success_off\[1\] must lie in"),
        ({"success_on": float("nan")}, "success_on must be a finite number"),
        ({"success_off": None}, "success_off must be a finite number"),
        ({"success_on": True}, "success_on must be a finite number"),
        ({"success_on": [0.9] * 3}, "success_on must have one entry for each of N=2"),
        ({"success_on": 0.2, "success_off": 0.3}, "at least success_off, not 0.2 with 0.3: "),
        ({"success_on": [0.9, 0.2], "success_off": 0.3}, "not 0.2 with 0.3 for user 1"),
    ],
)
def test_bad_noise_is_refused_by_name(noise, message):
    with pytest.raises(InputError, match=message):
        Downlink(0.9, 0.1, 2, **noise)


def test_the_default_noise_is_the_clean_channel():
    clean = Downlink(0.9, 0.1, 2, success_on=[1, 1], success_off=0)
    assert clean == Downlink(0.9, 0.1, 2)
    assert not clean.noisy


def test_a_list_of_noise_gives_the_number_of_users():
    link = Downlink(0.9, 0.1, success_off=[0, 0.1, 0])
    assert (link.N, link.noisy, link.identical) == (3, True, False)
