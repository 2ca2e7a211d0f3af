"""What people call the sender, the receiver and the time."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from chipdask.read.options import Options


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


SENDERS = _set(
    "sender source src from caller calling origin orig originator initiator payer follower tail "
    "ego fromnode srcnode absender von quelle expediteur emetteur remitente origen emisor mittente "
    "remetente afzender"
)
RECEIVERS = _set(
    "receiver recipient recipients target tgt dst dest destination to callee called payee followee "
    "head alter addressee recv rcpt resp tonode dstnode empfanger empfaenger ziel destinataire "
    "destinatario destino receptor ontvanger"
)
ENDPOINTS = (SENDERS, RECEIVERS)
# Words that name an endpoint only beside their partner.
PAIRS = (
    *[("u", "v"), ("u", "i"), ("i", "j"), ("s", "d"), ("s", "r"), ("s", "t"), ("a", "b")],
    *[("1", "2"), ("user", "item"), ("von", "an"), ("de", "a"), ("de", "para"), ("van", "naar")],
    *[("actor", "target"), ("author", "recipient"), ("user", "target"), ("buyer", "seller")],
)
# One of each makes a two-sided log.
PEOPLE = _set(
    "user customer client visitor member reviewer buyer shopper reader listener viewer student "
    "player author editor person account"
)
THINGS = _set(
    "item product movie film book song track artist album video article page post ad app game "
    "course venue business merchant sku asin isbn tag repo subreddit"
)
# What may stand beside such a word without changing its meaning.
IDS = _set("id ids uid idx key no nr num number")
_FILLERS = IDS | _set(
    "node user vertex person account acct address addr email mail name username ip host h phone "
    "party msisdn handle code subreddit member employee"
)

_TIMES = _set(
    "time timestamp ts t datetime tstamp unixts unixtime epoch eventtime when zeit zeitstempel "
    "zeitpunkt horodatage tiempo tempo tijd tijdstip"
)
_TIME_WORDS = (_TIMES - {"t"}) | _set(
    "date dt datum fecha uhrzeit heure hora sent created occurred at utc unix"
)
_COUNTS_OF_TIME = _set("year month week day hour minute second step tick")
_TIME_FILLERS = _set("event utc unix epoch s sec secs seconds ms millis us ns iso stamp")
_MEASURES = _set(
    "weight w count n rating score sign amount value price size bytes length duration label type "
    "timezone tz elapsed latency port flag status birth"
)
_NO_TIMES = _MEASURES | _set("zone response index idx id")
_NO_NODES = _MEASURES | _set("text message body content subject comment note")
_COUNTS = _set("count counts cnt freq frequency")
_COUNTED = _set("n num number of total event events message messages call calls interactions")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A name's words in lower case, without accents.

    >>> words("FromNodeID"), words("user_1")
    (('from', 'node', 'id'), ('user', '1'))
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return tuple(re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()))


@lru_cache(maxsize=4096)
def stem(name: str) -> tuple[str, int]:
    """The word that gives a column its role, and 0 if alone, 1 if beside `id`, or else 2."""
    found = words(name)
    if len(found) == 1:
        glued = re.fullmatch(rf"(.{{2,}}?)((?:{'|'.join(sorted(_FILLERS - {'h'}))})*)", found[0])
        if glued and glued[2] and glued[1] in SENDERS | RECEIVERS | PEOPLE | THINGS:
            found = (glued[1], "id" if glued[2].endswith("id") else "name")
    core = [word for word in found if word not in _FILLERS]
    core = core or [word for word in found if word not in IDS][:1]
    if len(core) != 1:
        return "", 2
    return core[0], 0 if len(found) == 1 else 1 if set(found) & IDS else 2


def time_rank(name: str) -> int | None:
    """0 for a plain name of the time, 1 for such as `date` or `sent_at`, 2 for `day`, or None."""
    found = words(name)
    core = "".join(word for word in found if word not in _TIME_FILLERS)
    if core in _TIMES or (not core and set(found) & {"epoch", "unix", "seconds"}):
        return 0
    if core in _COUNTS_OF_TIME:
        return 2
    if is_no_time(name):
        return None
    glued = len(found) == 1 and re.search(r"(?<!up)(?<!candi)(date|time|timestamp)$", found[0])
    return 1 if glued or set(found) & _TIME_WORDS else None


def is_no_time(name: str) -> bool:
    """Whether a name is that of a weight, a row number or the like."""
    return bool(set(words(name)) & _NO_TIMES)


def is_measure(name: str) -> bool:
    """Whether a name is that of a weight, a type or the like, and so of no node."""
    return bool(words(name)) and words(name)[-1] in _NO_NODES


def is_count(name: str) -> bool:
    """Whether a name says that its column counts events, as `passenger_count` does not.

    >>> [is_count(name) for name in ("Count", "n_events", "event_count", "word_count", "event")]
    [True, True, True, False, False]
    """
    found = set(words(name))
    numbered = len(found) > 1 and words(name)[0] in ("n", "num", "number", "total")
    return found <= _COUNTS | _COUNTED and (numbered or bool(found & _COUNTS) or found == {"n"})


def are_two_kinds(one: str, other: str) -> bool:
    """Whether two names are those of people and of things, as `userId` and `movieId` are."""
    stems = {stem(one)[0], stem(other)[0]}
    return bool(stems & PEOPLE and stems & THINGS)


def count_roles(names: Sequence[str], options: Options) -> int:
    """How many of the three roles some names seem to cover."""
    names = [name for name in names if 0 < len(name) <= 100]
    stems = {stem(name)[0] for name in names}
    timed = any(time_rank(name) is not None for name in names)
    paired = timed and any(a in stems and b in stems for a, b in PAIRS if not a.isdigit())
    paired |= timed and bool(stems & PEOPLE and stems & THINGS)
    seen = (paired or bool(stems & SENDERS), paired or bool(stems & RECEIVERS), timed)
    chosen = (options.sender, next(iter(options.receivers), None), options.time)
    return sum(
        known or (isinstance(choice, str) and not choice.isdigit() and choice in names)
        for known, choice in zip(seen, chosen, strict=True)
    )
