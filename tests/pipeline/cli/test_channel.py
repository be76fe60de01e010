import json

from arqcube.kernels import MarkovChannel
from arqcube.kernels.model.channels.fading import fading_channel
from arqcube.pipeline.cli import main

LINK = ["speed=30km/h", "carrier=2GHz", "slot=1", "ms", "margin=5dB"]


def test_channel_prints_p_and_r_and_judges_the_delay(capsys):
    channel = fading_channel(speed="30km/h", carrier="2GHz", slot="1ms", margin="5dB")
    for delay, poor in ((0, False), (4, True)):
        assert main(["channel", *LINK, f"delay={delay}", "--format", "json"]) == 0
        out, err = capsys.readouterr()
        row = json.loads(out)
        assert (row["p"], row["r"], row["poor_guide"]) == (channel.p, channel.r, poor)
        assert ("poor guide" in " ".join(err.split())) == poor
    assert main(["channel", *LINK]) == 0
    assert f"below delay {channel.first_poor_delay}," in " ".join(capsys.readouterr().out.split())


def test_channel_refuses_bad_arguments(capsys):
    for arguments, message in (
        (["doppler=60", "slot=1ms", "margin=5dB"], "needs a unit"),
        ([*LINK, "slot=2ms"], "given twice"),
        ([*LINK, "delay=-1"], "delay must be a whole number"),
        ([*LINK, "sped=3m/s"], "Did you mean 'speed'"),
    ):
        assert main(["channel", *arguments]) == 2
        assert message in capsys.readouterr().err


def test_channel_prints_a_chain_that_is_a_channel_as_it_stands(capsys):
    given = {"snr": "10dB", "doppler": "2Hz", "slot": "1ms", "states": 4}
    arguments = ["channel", *(f"{key}={x}" for key, x in given.items())]
    assert main([*arguments, "--format", "json"]) == 0
    assert MarkovChannel(**json.loads(capsys.readouterr().out)) == MarkovChannel.rayleigh(**given)
    assert main([*arguments, "mcs=[{rate: 2, snr: 6dB}]", "--format", "csv"]) == 0
    header, *rows = capsys.readouterr().out.split()
    assert (header, len(rows)) == ("state,snr_db,steady,down,up,rate_2,best_rate", 4)
    assert main([*arguments, "margin=3dB"]) == 2
