import json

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
