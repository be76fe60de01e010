import pytest

from arqcube.kernels import InputError

HEADER = '"No.","Time","Source","Destination","Protocol","Length","Info"'
NUMBERS = (7, 8, 10, 11)


def listed(*packets):
    rows = (
        f'"{2 * n}","{n}.5","{a}","{b}","{x}","60","{info}"'
        for n, (a, b, x, info) in enumerate(packets)
    )
    return [HEADER, *rows]


def rtp(n, target="b"):
    return "a", target, "RTP", f"PT=DynamicRTP-Type-96, SSRC=0x1F, Seq={n}, Time={90 * n}, Mark"


def echo(n, kind="request"):
    ends = ("a", "b") if kind == "request" else ("b", "a")
    return *ends, "ICMP", f"Echo (ping) {kind}  id=0x0001, seq={n}/{256 * n}, ttl=64"


def wlan(n, kind="Beacon frame", target="Broadcast"):
    return "ap", target, "802.11", f"{kind}, SN={n}, FN=0, Flags=........C"


def as_text(trace):
    texts = ("".join("01-"[x] for x in column) for column in trace.states.T.tolist())
    return dict(zip(trace.users, texts, strict=True))


CASES = {
    "RTP": (listed(*map(rtp, NUMBERS)), {"0x1F": "11011"}),
    "a relayed stream": (
        listed(*map(rtp, NUMBERS), *(rtp(n, "c") for n in (7, 9))),
        {"b": "11011", "c": "101--"},
    ),
    "requests alone": (listed(*map(echo, NUMBERS)), {"b": "11011"}),
    "requests and replies": (
        listed(echo(1), echo(2), echo(2, "reply"), echo(3)),
        {"b": "010"},
    ),
    "requests that point to their replies": (
        listed(
            *(
                (*echo(n)[:3], f"{echo(n)[3]} ({x})")
                for n, x in enumerate(["reply in 2", "no response found!"])
            )
        ),
        {"b": "10"},
    ),
    "802.11": (
        listed(
            *(wlan(n % 4096) for n in (4094, 4095, 4097)),
            *(wlan(n, "QoS Data", "phone") for n in (50, 52, 52, 53)),
            wlan(0, "QoS Null function (No data)", "phone"),
            ("", "ap", "802.11", "Acknowledgement, Flags=........C"),
        ),
        {"ap": "1101", "ap phone": "1011"},
    ),
    "a field as a column": (
        ["No.,Time,Protocol,Sequence number,Info", *(f"{3 * n},1.5,X,{n},x" for n in NUMBERS)],
        {"0": "11011"},
    ),
    "fields with their types": (
        [
            "frame.number,icmp.type,icmp.seq",
            "1,8,1",
            "2,0,1",
            "3,8,2",
            '4,"3,8",2',
            "5,8,3",
            "6,0,3",
        ],
        {"0": "101"},
    ),
    "fields with their senders": (
        ["ip.src,ip.dst,icmp.seq", "a,b,1", "b,a,1", "a,b,2", "a,b,3", "b,a,3"],
        {"b": "101"},
    ),
    "RTP over 802.11": (
        ["wlan.seq,rtp.seq", *(f"{5 * n},{n}" for n in NUMBERS), "90,"],
        {"0": "11011"},
    ),
    "another protocol": (
        ["frame.number,zbee_nwk.seqno", *(f"{n * n},{n}" for n in NUMBERS)],
        {"0": "11011"},
    ),
    "the analysis of a stream": (
        ["Packet,Sequence,Skew (ms),Status", "3,7,0.5,OK", "9,8,0.5,OK", "12,10,0.5,Wrong number"],
        {"0": "1101"},
    ),
    "no header": ([f"{k}\t0.{k}5\t{n}" for k, n in enumerate(NUMBERS, 1)], {"0": "11011"}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_counter_is_the_protocols(read, name):
    lines, expected = CASES[name]
    assert as_text(read(lines)) == expected


def test_one_of_several_protocols_must_be_chosen(read):
    lines = listed(*map(rtp, NUMBERS), *map(echo, (1, 3)))
    with pytest.raises(
        InputError, match=r"(?s)line 6: .* rtp.seq, icmp.seq.*--slot-column icmp.seq"
    ):
        read(lines)
    assert as_text(read(lines, slot_column="icmp.seq")) == {"b": "101"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["frame.number,frame.len", "1,60", "4,60", "5,70"], "frame number counts those captured"),
        (listed(*[("a", "b", "TCP", "80 > 5 [ACK] Seq=1 Ack=1")] * 3), "TCP counts bytes"),
        (["frame.number,tcp.seq", "1,1", "2,1449", "3,4345"], "TCP counts bytes"),
        (["icmp.seq", "1", "1", "2", "3", "3"], "nothing here tells them apart"),
    ],
)
def test_a_capture_without_a_counter_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)
