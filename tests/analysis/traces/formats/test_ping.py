import pytest

from arqcube.kernels import InputError

LINUX = "PING example.org (192.0.2.1) 56(84) bytes of data."
BSD = "PING example.org (192.0.2.1): 56 data bytes"
WINDOWS = "Pinging example.org [192.0.2.1] with 32 bytes of data:"
REPLY = "Reply from 192.0.2.1: bytes=32 time=16ms TTL=57"
GERMAN = "Antwort von 192.0.2.1: Bytes=32 Zeit=12ms TTL=57"
RUSSIAN = "Ответ от 192.0.2.1: число байт=32 время=5мс TTL=57"  # noqa: RUF001
FINNISH = "Vastaus isännältä 192.0.2.1: tavuja=32 aika=5 ms TTL=57"


def replies(*numbers, key="icmp_seq", host="192.0.2.1"):
    return [f"64 bytes from {host}: {key}={n} ttl=57 time=17.7 ms" for n in numbers]


def summary(sent, received, word="received"):
    return [
        "",
        "--- example.org ping statistics ---",
        f"{sent} packets transmitted, {received} {word}, 20% packet loss, time 4005ms",
        "rtt min/avg/max/mdev = 9.1/9.5/9.9/0.3 ms",
    ]


def as_text(trace):
    return ["".join("01-"[x] for x in column) for column in trace.states.T.tolist()]


CASES = {
    "losses at both ends": ([LINUX, *replies(3, 4, 6), *summary(8, 3)], "00110100"),
    "BusyBox": ([BSD, *replies(1, 2, key="seq"), *summary(4, 2, "packets received")], "0110"),
    "an old Linux": ([LINUX, *replies(1, 3, key="icmp_req")], "101"),
    "macOS, with a late reply": (
        [BSD, *(f"Request timeout for icmp_seq {n}" for n in (0, 1, 2)), *replies(1, 3)],
        "0101",
    ),
    "macOS over IPv6": (
        [
            "PING6(56=40+8+8 bytes) 2001:db8::2 --> 2001:db8::1",
            *(f"16 bytes from 2001:db8::1, icmp_seq={n} hlim=64 time=0.1 ms" for n in (1, 3)),
        ],
        "0101",
    ),
    "Linux over IPv6": (["PING ::1(::1) 56 data bytes", *replies(2, 3, host="::1")], "011"),
    "-O and errors": (
        [
            LINUX,
            "no answer yet for icmp_seq=1",
            *replies(1),
            "From 192.0.2.9: icmp_seq=2 Redirect Host(New nexthop: 192.0.2.8)",
            *replies(2),
            "From 192.0.2.9 icmp_seq=3 Time to live exceeded",
            replies(4)[0] + " (BAD CHECKSUM!)",
            "ping: sendmsg: Network is unreachable",
            *replies(6),
            "no answer yet for icmp_seq=7",
        ],
        "1100010",
    ),
    "the user's own lines": (
        ["$ ping example.org", "day 2, 5 m", LINUX, *replies(1), "moved", *replies(3), "^C", "$"],
        "101",
    ),
    "no reply at all": ([LINUX, *summary(3, 0)], "000"),
    "two runs": ([LINUX, *replies(1, 2), *summary(3, 2), LINUX, *replies(2, 3)], "110-011"),
    "two runs without headers": (replies(1, 2, 4, 5, 1, 3, 4), "11011-1011"),
    "a request at a time": (
        [x for n in (1, 0, 1, 1) for x in [LINUX, *replies(1)[:n], *summary(1, n)]],
        "1011",
    ),
    "a start that was cut out": ([LINUX, *replies(65534, 65535, 1), *summary(4, 3)], "1101"),
    "a wrap": (replies(65534, 65535, 1, 0, 3), "111101"),
    "Windows": (
        [
            "C:\\>ping -t example.org",
            WINDOWS,
            "Request timed out.",
            REPLY,
            "walked to the door",
            "Reply from 192.0.2.9: Destination net unreachable.",
            "Reply from 192.0.2.9: TTL expired in transit.",
            "PING: transmit failed. General failure.",
            f"12:00:01 {REPLY}",
            "",
            "Ping statistics for 192.0.2.1:",
            "    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),",
            "Approximate round trip times in milli-seconds:",
            "    Minimum = 16ms, Maximum = 16ms, Average = 16ms",
        ],
        "010001",
    ),
    "Windows over IPv6": (
        ["Pinging ::1 with 32 bytes of data:", "Reply from ::1: time<1ms", "General failure."],
        "10",
    ),
    "two runs on Windows": ([WINDOWS, REPLY, REPLY, WINDOWS, "Request timed out.", REPLY], "11-01"),
    "French": (
        [
            "Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données :",
            "Délai d'attente de la demande dépassé.",
            "Réponse de 192.0.2.1 : octets=32 temps=4 ms TTL=63",
            "Réponse de 192.0.2.9 : Impossible de joindre l'hôte de destination.",
        ],
        "010",
    ),
    "a language known by its summary": (
        [
            "Ping-isäntä 192.0.2.1, 32 tavua tietoja:",
            FINNISH,
            "Pyyntö aikakatkaistiin.",
            FINNISH,
            "",
            "Ping-tilastot 192.0.2.1:",
            "    Paketit: Lähetetty = 3, Vastaanotettu = 2, Kadonnut = 1 (33% hävikki),",
        ],
        "101",
    ),
    "a language known by its repeats": (
        [FINNISH, *["Pyyntö aikakatkaistiin."] * 3] * 2,
        "10001000",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_ping_as_each_system_prints_it(read, name):
    lines, expected = CASES[name]
    assert as_text(read(lines)) == [expected]


def test_the_code_pages_of_a_console(read):
    lines = [GERMAN, "Zeitüberschreitung der Anforderung.", GERMAN]
    assert as_text(read(lines, saved_as="cp850")) == ["101"]
    lines = [RUSSIAN, "Превышен интервал ожидания для запроса.", RUSSIAN]
    with pytest.raises(InputError, match=r"line 2: .* may be a lost request .* --encoding"):
        read(lines, saved_as="cp866")
    assert as_text(read(lines, saved_as="cp866", encoding="cp866")) == ["101"]


def test_each_host_is_a_user(read):
    trace = read([LINUX, *replies(1, 3), LINUX.replace("example", "other"), *replies(1, 2)])
    assert (trace.users, as_text(trace)) == (("example.org", "other.org"), ["101", "11-"])
    a, b = replies(1, 2, 4), replies(1, 3, 4, host="192.0.2.2")
    trace = read([line for pair in zip(a, b, strict=True) for line in pair])
    assert (trace.users, as_text(trace)) == (("192.0.2.1", "192.0.2.2"), ["1101", "1011"])


def test_the_summary_counts_past_a_wrap(read):
    trace = read([LINUX, *replies(*range(1, 65536), 0, 2), *summary(65540, 65537)])
    assert as_text(trace)[0] == "1" * 65536 + "0100"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([LINUX, *summary(100, 90)], "line 4: the summary counts 90 replies.* without -q"),
        ([LINUX, *replies(*range(1, 20), 4_000_000_000, 21)], "line 21: .* 4000000000 is far"),
        ([LINUX, *replies(1), *summary(10**12, 1)], "the limit is"),
    ],
)
def test_what_does_not_add_up_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_one_long_word_that_looks_like_an_address_is_refused_and_does_not_hang(read):
    with pytest.raises(InputError):
        read("a:" * 100_000)
