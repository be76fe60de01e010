"""The report in Firefox, which Playwright cannot drive. Marionette is its own remote control."""

import json
import os
import shutil
import socket
import subprocess
import time
from xml.etree import ElementTree

import pytest
from made_results import queue_cube

from arqcube.analysis import write_report

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
PATIENCE = 240  # seconds

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FIREFOX and not os.environ.get("CI"), reason="Firefox is not installed"),
]


def until(found, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := found()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.2)
    return result


class Marionette:
    """Each message is JSON, after its length and a colon."""

    def __init__(self, stream):
        self.stream = stream
        self.receive()  # the greeting
        self.send("NewSession")

    def receive(self):
        length = b""
        while (byte := self.stream.read(1)) != b":":
            assert byte, "Firefox has gone"
            length += byte
        return json.loads(self.stream.read(int(length)))

    def send(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        *_, error, result = self.receive()
        assert error is None, error
        return result

    def evaluate(self, expression):
        return self.send("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def click(self, selector):
        (element,) = self.send("FindElement", using="css selector", value=selector)[
            "value"
        ].values()
        self.send("ElementClick", id=element)


@pytest.fixture
def firefox(tmp_path):
    """A Firefox that looks up no host, and saves into `tmp_path`."""
    preferences = {
        "marionette.port": 0,
        "network.dns.disabled": True,
        "network.captive-portal-service.enabled": False,
        "network.connectivity-service.enabled": False,
        "browser.download.folderList": 2,
        "browser.download.dir": str(tmp_path),
        "browser.download.viewableInternally.enabledTypes": "",
    }
    profile = tmp_path / "profile"
    profile.mkdir()
    lines = (f"user_pref({json.dumps(key)}, {json.dumps(x)});\n" for key, x in preferences.items())
    (profile / "user.js").write_text("".join(lines))
    command = [
        FIREFOX,
        "--headless",
        "--offline",
        "--no-remote",
        "--marionette",
        "--profile",
        profile,
    ]
    with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}) as process:
        try:
            told = profile / "MarionetteActivePort"
            port = int(until(lambda: told.exists() and told.read_text(), "Firefox to start"))
            with (
                socket.create_connection(("127.0.0.1", port), PATIENCE) as connection,
                connection.makefile("rwb") as stream,
            ):
                yield Marionette(stream)
        finally:
            process.terminate()


def test_a_report_loads_and_a_figure_is_saved(firefox, tmp_path):
    firefox.send("Navigate", url=write_report(queue_cube(), tmp_path / "report.html").as_uri())
    until(lambda: firefox.evaluate("document.body.dataset.state") == "ready", "the charts")
    assert firefox.evaluate("document.querySelectorAll('#against-arrival path.point').length") == 20
    firefox.click("#against-arrival [data-title='Download as SVG']")

    def saved():
        return [x for x in tmp_path.glob("*.svg") if x.read_bytes().endswith(b"</svg>")]

    (picture,) = until(saved, "the saved figure")
    assert picture.name.startswith("Mean-latency-against-arrival")
    text = " ".join(ElementTree.parse(picture).getroot().itertext())
    for piece in ("mean latency (slots)", "genie (no bound)", "unstable", "simulated"):
        assert piece in text
