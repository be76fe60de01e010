"""What a column's name says about its cells."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from .cells import plain


class Role(Enum):
    """What a column holds."""

    SLOT = auto()
    SEQUENCE = auto()
    TIME = auto()
    INDEX = auto()  # the number of the row
    RECEIVER = auto()  # users that all hear one counter
    SENDER = auto()  # users that each have a counter of their own
    USER = auto()  # either of those
    CHECK = auto()  # whether a packet that arrived was intact
    OUTCOME = auto()
    FLAG = auto()  # true or false, but no outcome
    LEVEL = auto()


CLOCKS = (Role.SLOT, Role.SEQUENCE, Role.TIME, Role.INDEX)
OUTCOMES = (Role.OUTCOME, Role.CHECK)
# Words that a name may have anywhere in it.
TIME_WORDS = r"\w*time\w*|\w*stamp|date|clock|epoch|elapsed|millis|micros|ticks?|sec\w*|ms|us|ns"
RADIO_TIME_WORDS = "sub(f|frame)?|sf|sfn|fn|asn|slot|tti|sym(bol)?|rnti"
DELAY_WORDS = "rtt|latency|delay|ping|jitter|ms"
COUNTER_WORDS = r"id|n[or]?|[ik]|num\w*|i[n]?d[e]?x|row|sample|co?u?nt(er)?|seq\w*|pkt|packet|frame"
CODE_WORDS = "status|state|result|code|rc|ret|exit|down"  # 0 may well be a success
SENT_WORDS = "tx|sen[dt](ing)?|req(uest)?"
REPLY_WORDS = "rx|rec(v|eived?)|reply|response"
BAD_WORDS = "noise|interference|t?bler|ber|fer|plr|pathloss"

_NUMBER_OF = "(id|no|nr|num|number|index|idx)?"
_NAME_OF = "(id|eui|name|addr|address|mac|ip|node)?"
_OF_PACKET = "(is|was|has|no|not)?(packet|pkt|frame|msg|rx|tx|link|harq)?(is|was)?"
_LOSS = (
    "lost|loss|losses|drop|drops|dropped|err|error|errors|errored|fail|fails|failed|failure|miss"
    "|missed|missing|timeout|timedout|nack|nak|erased|erasure|corrupt|corrupted|invalid|outage"
    "|discarded|undelivered|unacked|collision|collided|offline"
    "|verloren|verlust|fehler|perdu|perdido"
)
_LEVELS = "rssi|rss|snr|sinr|snir|cinr|rsrp|rsrq|lqi|cqi|lsnr|dbm|db|level|signal|power|quality"
_ROLES = {
    Role.SLOT: f"(time)?slots?{_NUMBER_OF}|tti|subframe|step|tick|round",
    Role.SEQUENCE: "(rx|tx|received|packet|pkt|frame|msg|icmp|rtp|wlan|tcp|udp|mac|app)?"
    f"(seqn?|sequence|sqn|sn|psn){_NUMBER_OF}|fcnt(up|down)?"
    "|(frame|packet|pkt|msg|message|uplink)?(counter|cnt)"
    f"|(frame|packet|pkt|msg|message)({_NUMBER_OF}|count)",
    Role.TIME: "(t|ts|time|timestamp|date|datetime|epoch|zeit|temps)(s|sec|ms|us|ns|utc)?|seconds",
    Role.INDEX: "index|idx|row|sample|unnamed0",
    Role.RECEIVER: f"(gateway|gw|gtw|hotspot|receiver|ap|sniffer){_NAME_OF}|rx(id|node)",
    Role.SENDER: f"(src|source|sender|transmitter|tx|flow|stream|camera|cam){_NAME_OF}|(rtp)?ssrc",
    Role.USER: "(user|ue|node|device|dev|sensor|station|sta|link|client|mote|terminal)"
    f"{_NAME_OF}|rnti|imsi|mac",
    Role.CHECK: f"{_OF_PACKET}((bad|good|valid)?(crc|fcs|checksum)(8|16|32)?(is)?"
    f"(ok|good|bad|valid|pass|passed|check|status|result|flag|{_LOSS})?"
    "|valid|invalid|intact|corrupt|corrupted|decoded)",
    Role.OUTCOME: f"{_OF_PACKET}(ack|acked|acknack|ok|success|received|delivered|correct|state"
    f"|status|outcome|feedback|result|{_LOSS})(flag)?|on|value|harq",
    Role.FLAG: "(is)?(retry|retries|retx|retransmission|retransmitted|dup|duplicate|adr|adrackreq"
    "|confirmed|marker|ndi|fport|port|hops?(count)?|ttl|rv|mcs|layer|(tx|rx)?mode|(cell|cc|harq)id)",
}
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$")


def letters_of(name: str) -> str:
    """Return a name without its unit, its punctuation and its letter case."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", plain(name)))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    """Return what a column holds, where its name tells. Of a dotted path, the end may tell."""
    for letters in (letters_of(name), letters_of(name.rpartition(".")[2])):
        for role, names in _ROLES.items():
            if re.fullmatch(names, letters):
                return role
    return Role.LEVEL if level_named(name) else None


def has_word(name: str, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in _words(name))


def speaks_of_loss(text: str) -> bool:
    return has_word(text, f"{_LOSS}|timed|unreachable")


def level_named(name: str) -> str | None:
    """Return the kind of signal level that a name speaks of, such as `rssi`."""
    return next((word for word in _words(name) if re.fullmatch(_LEVELS, word)), None)


def marks_loss(name: str) -> bool:
    """Whether 1 and true mean a loss in a column of this name."""
    words = _words(_UNIT.sub("", name))
    if stated := re.search(r"(?i)\b1 ?[=:] ?(\w+)", name):  # as in "status (1 = lost)"
        words = _words(stated[1])
    elif role_of(name) == Role.CHECK and "bad" in letters_of(name):
        return True
    loss = any(re.fullmatch(f"(crc|fcs|is|pkt|packet|rx|bit)?({_LOSS})", word) for word in words)
    if "ack" in words and not {"nack", "nak"}.isdisjoint(words):
        return False
    negated = not {"no", "not", "free", "without"}.isdisjoint(words)
    return loss != negated if loss or role_of(name) else False


def names_success(name: str) -> bool:
    """Whether some word of a name says what its outcomes are, as in `near_ok`."""
    return any(role_of(word) in OUTCOMES for word in _words(name))


def tells_of_every_packet(name: str) -> bool:
    """Whether a column of outcomes has rows for packets that never arrived."""
    return bool(re.search("ack|harq|receiv|deliver|success|los[ts]|drop|miss|timeout", plain(name)))
