import json

import pytest

from arqcube.kernels import InputError


def lines(*events):
    return [json.dumps(event) for event in events]


def as_text(trace):
    texts = ("".join("01-"[x] for x in column) for column in trace.states.T.tolist())
    return dict(zip(trace.users, texts, strict=True))


def things_stack(n, device="roof", gateways="a", **more):
    heard = [{"gateway_ids": {"gateway_id": x}, "rssi": -90 - n} for x in gateways]
    uplink = {"f_port": 1, "rx_metadata": heard} | ({"f_cnt": n} if n else {}) | more
    return {"end_device_ids": {"device_id": device}, "uplink_message": uplink}


def chirpstack_3(n, **more):
    return {"deviceName": "roof", "devEUI": "01", "fCnt": n} | more


V4 = {"deviceInfo": {"deviceName": "roof", "devEui": "01"}}
IDS = {"end_device_ids": {"device_id": "roof"}}
SERVERS = {
    "The Things Stack": [
        IDS | {"join_accept": {}},
        *map(things_stack, (0, 1)),
        IDS | {"downlink_queued": {"f_cnt": 2}},
        things_stack(0) | {"simulated": True},
        things_stack(3),
    ],
    "its console, newest first": [
        {"name": "as.up.data.forward", "data": things_stack(n) | {"received_at": time}}
        for n in (3, 1, 0)
        for time in [f"2024-01-01T00:0{n}:00.123456789Z"]
    ],
    "version 2": [
        {"dev_id": "roof", "hardware_serial": "01", "counter": n, "metadata": {}} for n in (0, 1, 3)
    ],
    "ChirpStack 3": [
        *(chirpstack_3(n, rxInfo=[], txInfo={"dr": 5}) for n in (0, 1)),
        chirpstack_3(2, acknowledged=True),
        chirpstack_3(2, gatewayID="a", txInfo={"power": 14}),
        chirpstack_3(2, type="UPLINK_MIC", error="wrong"),
        chirpstack_3(2),
        {"deviceName": "roof", "devEUI": "01", "rxInfo": [], "devAddr": "02"},
        chirpstack_3(3, rxInfo=[]),
    ],
    "ChirpStack 4": [
        V4 | {"devAddr": "02"},
        V4 | {"rxInfo": []},
        V4 | {"rxInfo": [], "fCnt": 1},
        V4 | {"fCntDown": 2, "txInfo": {}},
        V4 | {"level": "ERROR", "context": {"f_cnt": "2"}},
        V4 | {"rxInfo": [], "fCnt": 3},
    ],
    "Helium": [
        {"type": kind, "name": "roof", "dev_eui": "01", "fcnt": n, "hotspots": []}
        for kind, n in [("uplink", 0), ("uplink", 1), ("join", 2), ("uplink", 3)]
    ],
    "Helium's event log": [
        {"category": kind, "device_name": "roof", "data": {"fcnt": n, "hotspot": {"name": "a"}}}
        for kind, n in [("uplink", 0), ("uplink", 1), ("downlink", 2), ("uplink", 3)]
    ],
}
SAVED = {
    "lines": lambda events: lines(*events),
    "an array": json.dumps,
    "indented": lambda events: json.dumps(events, indent=2),
    "one after another": lambda events: [json.dumps(event, indent=1) for event in events],
    "in a reply": lambda events: json.dumps({"totalCount": 3, "result": events}, indent=2),
    "after a topic": lambda events: [f"v3/app/up {line}" for line in lines(*events)],
    "as a stream of events": lambda events: [f"data: {line}\n" for line in lines(*events)],
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("server", SERVERS)
def test_only_uplinks_count(read, server, saved):
    assert as_text(read(SAVED[saved](SERVERS[server]))) == {"roof": "1101"}


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([500, 501, 503, 0, 1, 3], "1101-1101"),
        ([0, 1, 2, 3, 0, 1, 2, 3], "1111-1111"),
        ([5, 7, 6, 8, 8, 10], "111101"),
        ([5, 6, 8, 9, 6, 8, 9, 11], "1101101"),
        ([65534, 65535, 1, 2], "11011"),
        ([65534, 65535, 65537], "1101"),
    ],
)
def test_a_counter_restarts_wraps_or_comes_late(read, numbers, expected):
    assert as_text(read(lines(*map(things_stack, numbers)))) == {"roof": expected}


def test_a_new_session_is_no_run_of_losses(read):
    events = [
        things_stack(n, session_key_id=key) for n, key in zip((1, 2, 90, 92), "aabb", strict=True)
    ]
    assert as_text(read(lines(*events))) == {"roof": "11-101"}


def test_devices_count_alone_and_gateways_together(read):
    events = lines(
        things_stack(7, gateways="ab"),
        things_stack(20, "cellar"),
        things_stack(9, gateways="b"),
        things_stack(21, "cellar"),
    )
    assert as_text(read(events)) == {"cellar": "11-", "roof": "101"}
    expected = {"cellar/a": "11-", "roof/a": "100", "roof/b": "101"}
    assert as_text(read(events, user_column="gateway")) == expected
    path = "uplink_message.rx_metadata[].gateway_ids.gateway_id"
    assert as_text(read(events, user_column=path, slot_column="uplink_message.f_cnt")) == expected
    assert as_text(read(events, outcome_column="rssi", threshold=-98, users="roof")) == {
        "roof": "100"
    }


def test_other_json_is_read_by_its_names_or_by_paths(read):
    records = [{"radio": {"seq": n}, "tags": {"node": "a"}} for n in (1, 2, 4)]
    assert as_text(read(lines({"boot": True}, *records))) == {"a": "1101"}
    records = [{"a": {"n": n, "said": "fine" if n % 3 else "bad"}} for n in range(1, 6)]
    trace = read(lines(*records), slot_column="a.n", outcome_column="a.said", on="fine")
    assert as_text(trace) == {"a.said": "11011"}
    assert as_text(read("[1, 0, null, true]")) == {"0": "10-1"}
    packets = [
        {"_source": {"layers": {"frame.number": [n], "rtp.seq": [x]}}} for n, x in enumerate("457")
    ]
    assert as_text(read(json.dumps(packets, indent=2))) == {"0": "1101"}


def test_a_broken_line_is_named_or_skipped(read):
    good = lines(*map(things_stack, (1, 2, 4, 5)))
    broken = [*good[:2], good[2][:30], "connection lost", *good[2:]]
    with pytest.raises(InputError, match=r"(?s)line 3: this is not JSON .* --skip-bad-lines"):
        read(broken)
    trace = read(broken, skip_bad_lines=True)
    assert (as_text(trace), trace.notes) == ({"roof": "11011"}, ("skipped 2 bad lines: line 3, 4",))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 200_000, "nested over 50 levels"),
        ("[" * 100 + "1" + "]" * 100, "nested over 50 levels"),
        ('{"a":' * 200_000, "nested over 50 levels"),
        ('{"a":' * 100 + "1" + "}" * 100, "nested over 50 levels"),
        (lines(IDS | {"join_accept": {}}), "no uplink"),
        (lines(*map(things_stack, [*range(20), 4 * 10**9, 21])), "line 21: .* 4000000000 is far"),
    ],
    ids=range(6),
)
def test_what_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
