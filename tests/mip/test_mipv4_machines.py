import pytest
from attrs import evolve

from simaka import Discard, Reason, UsageError
from simaka.kdf import mn_fa_key
from simaka.mip import (
    ForeignAgent,
    HomeAgent,
    Mipv4Node,
    MobilityKey,
    Registration,
    RegistrationFlag,
    RegistrationReply,
    RegistrationRequest,
)
from support.mipv4 import (
    FA,
    FROM_FA,
    FROM_HA,
    FROM_NODE,
    HA,
    NAI,
    NEW,
    NTP_START,
    OLD,
    OTHER_HA,
    START,
    Network,
    authenticated,
    fa_rk,
)

STATIC = {"home_agent": HA}
FA_HA = MobilityKey(spi=300, key=b"between the agents")


def for_home(message, keys=OLD):
    return authenticated(bytes(message), 32, keys.spi(), keys.mn_ha(home_agent=message.home_agent, nai=NAI))


def for_foreign(data, keys=OLD):
    return authenticated(data, 33, keys.spi(), mn_fa_key(keys.fa_rk, foreign_agent=FA, nai=NAI))


def request(second=0, **fields):
    usual = {
        "lifetime": 60,
        "care_of_address": FA,
        "identification": NTP_START + second << 32,
        "home_agent": HA,
        "nai": NAI,
    }
    return RegistrationRequest(**usual | fields)


def reply_to(data, **fields):
    identification = RegistrationRequest.parse(data).identification
    usual = {
        "code": 0,
        "lifetime": 60,
        "home_address": "10.45.0.1",
        "home_agent": HA,
        "identification": identification,
        "nai": NAI,
    }
    return RegistrationReply(**usual | fields)


def test_registration_renewal_and_deregistration():
    network = Network(node=STATIC, home={"max_lifetime": 600})
    first = network.register()
    assert (str(first.home_address), first.lifetime, first.expires) == ("10.45.0.1", 600, START + 601)
    assert network.home.registrations == network.foreign.registrations == [first] == [network.node.registration]
    assert network.register() == evolve(first, expires=START + 602)
    assert network.queries == [(OLD.spi(), HA)]
    assert network.register(deregister=True).lifetime == 0
    assert (network.home.registrations, network.foreign.registrations, network.node.registration) == ([], [], None)
    assert (network.home.expire(), network.home.expire()) == ([(NAI, "")], [])


@pytest.mark.parametrize("anyone", ["0.0.0.0", "255.255.255.255"])
def test_dynamic_assignment_takes_two_keys(anyone):
    network = Network(node={"home_agent": anyone})
    assert [str(network.register().home_agent) for _ in range(2)] == [HA, HA]
    assert network.queries == [(OLD.spi(), anyone), (OLD.spi(), HA)]
    assert [str(RegistrationRequest.parse(network.wire[n]).home_agent) for n in (0, 4)] == [anyone, HA]


def test_forged_dynamic_request_never_names_the_agent_to_the_aaa_server():
    network = Network()
    step = network.at_home(authenticated(bytes(request(home_agent="0.0.0.0")), 32, OLD.spi(), b"guess"))
    assert (step.reason, network.queries) == (Reason.MAC_INVALID, [(OLD.spi(), "0.0.0.0")])


def test_redirect_is_followed_through_the_foreign_agent():
    network = Network(home={"redirect": lambda request: OTHER_HA})
    denial = network.register()
    assert (denial.code, denial.repaired, network.home.registrations) == (143, True, [])
    assert network.foreign.receive(network.node.request(), FROM_NODE).destination == (OTHER_HA, 434)


def test_node_learns_the_home_agent_that_it_reached():
    network = Network(node={"home_agent": OTHER_HA})
    network.node.attach(care_of_address="192.0.2.77")
    denial = network.node.receive(network.at_home(network.node.request(), FROM_NODE).packet)
    assert (denial.code, denial.repaired, str(network.node.destination)) == (136, True, HA)
    done = network.node.receive(network.at_home(network.node.request(), FROM_NODE).packet)
    assert RegistrationFlag.DECAPSULATION in done.flags


def test_replayed_and_reordered_requests_change_nothing():
    network = Network()
    earlier, later = for_home(request(1, care_of_address="192.0.2.3")), for_home(request(2))
    assert [network.at_home(each).code for each in (later, later, earlier)] == [0, 133, 133]
    assert [str(each.care_of_address) for each in network.home.registrations] == [FA]
    assert network.at_home(for_home(request(3, lifetime=0))).code == 0
    for _ in range(100):  # Also once the agent has forgotten the node
        network.home.expire()
        assert network.at_home(later).code == 133
        network.now += 1


@pytest.mark.parametrize(("second", "code"), [(-8, 133), (-7, 0), (7, 0), (8, 133)])
def test_replay_window(second, code):
    sent = NTP_START + second << 32
    reply = RegistrationReply.parse(Network().at_home(for_home(request(identification=sent))).packet)
    assert (reply.code, reply.identification) == (code, NTP_START << 32 if code else sent)


def test_requests_that_wait_for_a_key_together_are_accepted_once():
    network, data = Network(), for_home(request())
    queries = [network.home.receive(data, FROM_FA) for _ in range(3)]
    assert [network.home.resume(each, network.key(each)).code for each in queries[:2]] == [0, 133]
    network.now += 31
    assert network.home.resume(queries[2], network.key(queries[2])).reason == Reason.ABANDONED


@pytest.mark.parametrize("skew", [-START, -3600, 3600])
def test_node_takes_the_time_of_its_home_agent(skew):
    network = Network(skew=skew)
    denial = network.register()
    assert (denial.code, denial.repaired) == (133, True)
    assert isinstance(network.register(), Registration)


def test_timestamps_rise_when_the_clock_does_not_and_across_2036():
    network = Network()
    network.now = 2**32 - 2_208_988_800 - 3
    assert [network.register().lifetime for _ in range(4)] == [1800] * 4
    network.skew = -2
    assert network.register().lifetime == 1800


def test_new_keys_after_a_reauthentication():
    network = Network(node=STATIC)
    address = network.register().home_address
    network.node.rekey(NEW)
    assert network.register().code == 67  # Both agents answer under the old keys, which the node still holds.
    network.foreign.admit(NAI, fa_rk(NEW))
    assert network.register().code == 131
    assert network.carry(for_foreign(for_home(request(4)))).code == 0
    network.known.append(NEW)
    network.now += 1
    assert network.register().home_address == address
    assert network.queries[-1] == (NEW.spi(), HA)

    stale = for_home(request(7))
    assert (network.carry(for_foreign(stale)).code, network.at_home(stale).code) == (67, 131)
    denial = for_foreign(for_home(reply_to(network.node.request(), code=129)))
    assert network.node.receive(denial).reason == Reason.MAC_INVALID


def test_forged_request_with_a_new_spi_leaves_the_old_key():
    network = Network(node=STATIC)
    network.register()
    network.known.append(NEW)
    assert network.at_home(authenticated(bytes(request(2)), 32, NEW.spi(), b"guess")).code == 131
    assert isinstance(network.register(), Registration)


def test_bindings_end_with_their_key():
    network = Network(node=STATIC)
    network.key_lifetime = 100
    network.foreign.admit(NAI, fa_rk(OLD, lifetime=200))
    assert network.register().lifetime == 100
    network.now, network.known = START + 101, []
    assert (network.home.registrations, network.node.registration) == ([], None)
    assert network.register().reason == Reason.MAC_INVALID
    network.now = START + 200
    assert network.carry(network.node.request()).code == 65


def test_every_byte_of_a_request_and_of_a_reply_is_protected():
    network = Network(node=STATIC)
    data = network.node.request()

    def changed(message):
        return [message[:n] + bytes([message[n] ^ 1]) + message[n + 1 :] for n in range(len(message))]

    assert not any(getattr(network.foreign.receive(each, FROM_NODE), "code", 1) is None for each in changed(data))
    assert not any(getattr(network.at_home(each), "code", 1) == 0 for each in changed(data[:-22]))
    reply = network.carry(data).packet
    forged = [*changed(reply), reply[:-22], *map(for_foreign, changed(reply[:-22])), for_foreign(reply[:-44])]
    assert all(isinstance(network.node.receive(each), Discard) for each in forged)
    assert isinstance(network.node.receive(reply), Registration)
    assert network.node.receive(reply).reason == Reason.UNEXPECTED


@pytest.mark.parametrize(
    "fields", [{"home_agent": OTHER_HA}, {"home_address": "0.0.0.0"}, {"nai": "other"}, {"identification": 0}]
)
def test_node_discards_an_authentic_reply_that_does_not_fit(fields):
    node = Network(node=STATIC).node
    assert node.receive(for_foreign(for_home(reply_to(node.request(), **fields)))).reason == Reason.UNEXPECTED


def test_node_never_takes_more_than_it_asked_for():
    node = Network(node={"lifetime": 30}).node
    assert node.receive(for_foreign(for_home(reply_to(node.request(), code=1)))).lifetime == 30


def test_node_shortens_its_lifetime_for_the_foreign_agent():
    network = Network(foreign={"max_lifetime": 90})
    assert (network.register().code, network.register().lifetime) == (69, 90)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (for_home(request(nai="stranger")), 65),
        (for_home(request()), 67),
        (for_foreign(bytes(request())), 70),
        (for_foreign(for_home(request(flags=RegistrationFlag.GRE))), 72),
        (for_foreign(for_home(request(care_of_address="192.0.2.3"))), 77),
        (for_foreign(for_home(request(home_agent="0.0.0.0"))), 90),
        (for_foreign(for_home(request(home_agent="0.0.0.0", requested_home_agent="224.0.0.11"))), 90),
        (for_home(request(nai="")), 97),
        (for_foreign(for_home(request(home_agent=FA))), 194),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_foreign_agent_denies_a_request_once_a_second(data, code):
    network = Network(foreign={"home_agent": None})
    step = network.foreign.receive(data, FROM_NODE)
    assert (step.packet[1], step.packet[12:20], step.destination) == (code, data[16:24], FROM_NODE)
    assert isinstance(network.foreign.receive(data, FROM_NODE), Discard)
    network.now += 1
    assert network.foreign.receive(data, FROM_NODE) == step


@pytest.mark.parametrize(
    ("fields", "code"),
    [({"code": 64}, 71), ({"nai": ""}, 97), ({"home_agent": "0.0.0.0"}, 98), ({"home_address": "0.0.0.0"}, 99)],
)
def test_foreign_agent_checks_the_reply(fields, code):
    network = Network()
    network.foreign.receive(data := network.node.request(), FROM_NODE)
    reply = for_home(reply_to(data, **fields))
    assert network.foreign.receive(reply, (OTHER_HA, 434)).reason == Reason.UNEXPECTED
    assert network.node.receive(network.foreign.receive(reply, FROM_HA).packet).code == code
    assert network.foreign.registrations == []


def test_pending_requests_are_limited_and_time_out():
    network = Network()
    requests = [network.node.request() for _ in range(6)]
    assert [network.foreign.receive(each, FROM_NODE).code for each in requests] == [None] * 5 + [66]
    assert network.foreign.receive(requests[0], (FROM_NODE[0], 1)).reason == Reason.UNEXPECTED
    network.now += 7
    assert network.foreign.expire() == []
    network.now += 1
    assert [getattr(each, "code", None) for each in network.foreign.expire()] == [78] + [None] * 4
    assert isinstance(network.register(), Registration)


def test_mn_fa_is_optional_only_where_the_agent_says_so():
    for required, outcome in ((True, "code"), (False, "lifetime")):
        network = Network(foreign={"require_mn_fa": required})
        network.node.attach(foreign_agent=FA, mn_fa=False)
        assert getattr(network.register(), outcome) == (67 if required else 1800)


def test_key_between_the_agents():
    foreign, home = {"home_agent_keys": {HA: FA_HA}}, {"foreign_agent_keys": {FA: FA_HA}}
    network = Network(foreign=foreign, home=home)
    assert network.register().lifetime == 1800
    assert all(each == authenticated(each[:-22], 34, 300, FA_HA.key) for each in network.wire[1:3])
    assert network.register(deregister=True).lifetime == 0
    assert network.wire[5] == network.wire[4][:-22]
    assert Network(home=home).register().code == 132
    assert Network(foreign=foreign).register().reason == Reason.MAC_INVALID
    assert Network(foreign=foreign, home={"foreign_agent_keys": {FA: evolve(FA_HA, key=b"x")}}).register().code == 68


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"home_address": "10.46.0.1"}, 129),
        ({"home_address": "10.45.0.255"}, 129),
        ({"care_of_address": "0.0.0.0"}, 134),
        ({"home_agent": "198.51.100.255"}, 136),
        ({"home_agent": "0.0.0.0", "requested_home_agent": OTHER_HA}, 136),
    ],
)
def test_home_agent_denies(fields, code):
    network = Network()
    packet = network.at_home(for_home(request(**fields))).packet
    assert packet == for_home(
        reply_to(bytes(request()), code=code, lifetime=0, home_address=request(**fields).home_address)
    )
    assert not network.home._holds(NAI, "")


def test_addresses_are_not_shared_and_come_back():
    network = Network(home={"pool": "10.45.0.0/30", "max_lifetime": 10})
    second, third, thief = network.add_node("b"), network.add_node("c"), network.add_node("d", home_address="10.45.0.1")
    assert [str(network.register(each).home_address) for each in (None, second)] == ["10.45.0.1", "10.45.0.2"]
    assert (network.register(third).code, network.register(thief).code) == (130, 129)
    network.now += 60
    assert network.home.expire() == [(NAI, ""), ("b", "")]
    assert str(network.register(third).home_address) == "10.45.0.1"


def test_simultaneous_bindings():
    network, seconds = Network(), iter(range(-7, 8))

    def send(end, **fields):
        code = network.at_home(for_home(request(next(seconds), care_of_address=end, **fields))).code
        return code, len(network.home.registrations)

    keep = {"flags": RegistrationFlag.SIMULTANEOUS}
    assert [send(f"192.0.2.{n}", **keep) for n in range(1, 6)] == [(0, 1), (0, 2), (0, 3), (0, 4), (135, 4)]
    assert [send("192.0.2.1", lifetime=0), send(FA), send("192.0.2.9", **keep)] == [(0, 3), (0, 1), (0, 2)]
    assert send("10.45.0.1", home_address="10.45.0.1", lifetime=0) == (0, 0)


def test_tables_have_limits():
    network = Network(foreign={"max_visitors": 1}, home={"max_connections": 17})
    with pytest.raises(UsageError, match="limit of 1 visitors"):
        network.add_node("b")
    outcomes = [network.register(network.add_node(NAI, apn=f"apn{n}")) for n in range(17)]
    assert [getattr(each, "code", 0) for each in outcomes] == [0] * 16 + [66]
    network.foreign.dismiss(NAI)
    second, third = (network.add_node("b", apn=each) for each in "xy")
    assert (network.register(second).lifetime, network.register(third).code) == (1800, 130)


def test_mistakes_of_the_caller():
    node = Mipv4Node(OLD, nai=NAI)
    for call, error in [
        (node.request, "call attach first"),
        (node.attach, "give foreign_agent"),
        (lambda: node.destination, "needs a foreign agent"),
        (lambda: Network().node.request(deregister=True), "no home agent has been assigned"),
        (lambda: Mipv4Node(OLD, nai=""), "NAI must be"),
        (lambda: Mipv4Node(OLD, nai=NAI, home_agent=HA, requested_home_agent=HA), "not both"),
        (lambda: Network(home={"pool": "10.45.0.1/24"}), "pool must be"),
        (lambda: Network().foreign.admit(NAI, FA_HA), "FA-RK must be 20 bytes"),
    ]:
        with pytest.raises(UsageError, match=error):
            call()
    assert "between" not in repr(FA_HA)


@pytest.mark.parametrize(
    ("mistake", "why"),
    [
        (lambda: Mipv4Node(bytes(64), nai=NAI), "must be a MipKeys"),
        (lambda: Mipv4Node(OLD, nai=NAI, home_address="224.0.0.1"), "home_address must be a unicast"),
        (lambda: MobilityKey(spi=300, key=b"k", lifetime=None), "a number above 0"),
        (lambda: ForeignAgent(FA).admit(NAI, OLD.fa_rk), "fa_rk must be a MobilityKey"),
        (lambda: HomeAgent(HA, pool="10.45.0.0/16", foreign_agent_keys={FA: b"k"}), "must be a MobilityKey"),
    ],
)
def test_wrong_key_or_address_is_refused_before_any_message(mistake, why):
    with pytest.raises(UsageError, match=why):
        mistake()
