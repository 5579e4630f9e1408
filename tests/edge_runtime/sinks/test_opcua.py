import asyncio
import logging
import shutil
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from ccqnet.edge_runtime.common import tags
from ccqnet.edge_runtime.common.stage import Health
from ccqnet.errors import SinkError
from tests.edge_runtime.sinks.plant import (
    AWKWARD,
    AWKWARD_SEGMENT,
    BEARING_ALARM,
    TIME,
    Monitor,
    event,
    faulty,
    flat,
    healthy,
    make_certificate,
    node_peer,
)
from tests.patience import PATIENCE_S
from tests.support import free_port, wait_for

pytestmark = pytest.mark.usefixtures("never_stale")

RIG = "ns=2;s=channels/rig1"
ODD_RIG = f"ns=2;s=channels/{AWKWARD_SEGMENT}"
SERVER = "i=2253"
CONDITION_FIELDS = [
    "EventId",
    "EventType",
    "ConditionId",
    "ConditionName",
    "SourceName",
    "Severity",
    "Retain",
]
CONDITION_FIELDS += ["ActiveState.Id", "AckedState.Id"]
PASSWORDS = {"operator": "öperator's secret", "historian": "historian's secret"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with node_peer("opcua.js", tmp_path_factory.mktemp("pki")) as ask:
        yield lambda action, **arguments: ask(action=action, **arguments)


@contextmanager
def server(folder, **keys):
    port = free_port()
    with Monitor(folder, ["rig1", AWKWARD], type="opcua", listen=f"127.0.0.1:{port}", **keys) as monitor:
        monitor.url, monitor.folder = f"opc.tcp://127.0.0.1:{port}", folder / "state/opcua"
        monitor.sink.probe()
        yield monitor


@pytest.fixture(scope="module")
def default_server(tmp_path_factory):
    with server(tmp_path_factory.mktemp("default")) as monitor:
        yield monitor


@pytest.fixture(scope="module")
def secure_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secure")
    make_certificate(folder, "own", "URI:urn:plant:edge,IP:127.0.0.1", key="rsa:2048")
    for name, password in PASSWORDS.items():
        (folder / name).write_text(password, encoding="utf-8")
    users = [{"name": name, "password_file": name} for name in PASSWORDS]
    users[0]["allow_write"] = ["acknowledge", "speed", "replace"]
    with server(
        folder, allow_unencrypted=False, users=users, cert_file="own.pem", key_file="own.key"
    ) as monitor:
        yield monitor


def read(client, *names, channel=RIG):
    return [tuple(reading) for reading in client("read", nodes=[f"{channel}/{name}" for name in names])]


@pytest.fixture
def monitor(default_server, client):
    default_server.statuses = [healthy(), healthy(AWKWARD)]
    client("connect", url=default_server.url)
    # The server may still show what the test before left in either channel.
    expected = [(0.125, "Good"), (False, "Good")]
    wait_for(lambda: all(read(client, "rms", "bearing_alarm", channel=c) == expected for c in (RIG, ODD_RIG)))
    yield default_server
    client("disconnect")


@pytest.fixture
def log_in(secure_server, client):
    def connect(user, password=None, policy="Basic256Sha256"):
        client(
            "connect", url=secure_server.url, policy=policy, user=user, password=password or PASSWORDS[user]
        )

    trusted = secure_server.folder / "trusted"
    if not any(trusted.iterdir()):
        with pytest.raises(RuntimeError, match="BadSecurityChecksFailed"):
            connect("operator")
        (certificate,) = (secure_server.folder / "rejected").iterdir()
        shutil.move(certificate, trusted)
    secure_server.written.clear()
    yield connect
    client("disconnect")


def test_browsing_finds_each_channel_with_typed_tags(monitor, client):
    monitor.statuses = [healthy(), faulty(AWKWARD, AWKWARD)]
    root = client("browse", node=client("browse", node="ObjectsFolder")["ccqnet"])
    channels = client("browse", node=root["channels"])
    assert channels == {"rig1": RIG, AWKWARD: ODD_RIG}
    assert client("browse", node=RIG).keys() == tags.TAGS.keys()
    assert client("read", nodes=[root["map_version"]]) == [[1, "Good"]]
    assert read(client, "valid", "condition", "confidence", "verdict_count", "departure") == [
        (True, "Good"),
        ("healthy", "Good"),
        (0.875, "Good"),
        (70000, "Good"),
        (None, "BadNoData"),
    ]
    wait_for(lambda: read(client, "alarm_label", channel=channels[AWKWARD]) == [(AWKWARD, "Good")])


def test_status_codes_turn_bad_with_the_signal_even_behind_a_deadband(monitor, client):
    client("watch", node=f"{RIG}/rms", deadband=1.0)
    monitor.statuses = [flat(healthy())]
    wait_for(lambda: [None, "BadSensorFailure"] in client("notifications"))
    assert read(client, "valid", "health", "condition", "label", "bearing_alarm") == [
        (False, "Good"),
        ("failure", "Good"),
        (None, "BadSensorFailure"),
        (None, "BadSensorFailure"),
        (False, "UncertainLastUsableValue"),
    ]
    monitor.statuses = [healthy(rms=0.25)]
    wait_for(lambda: client("notifications")[-1] == [0.25, "Good"])


def test_a_stall_turns_tags_bad_and_stops_the_heartbeat(monitor, client, monkeypatch):
    monitor.statuses = None
    monkeypatch.setattr(tags, "STALE_AFTER_S", 0.3)
    wait_for(lambda: read(client, "valid", "rms") == [(False, "Good"), (None, "BadNoCommunication")])
    ((beat, code),) = client("read", nodes=["ns=2;s=heartbeat"])
    assert code == "UncertainLastUsableValue"
    monkeypatch.undo()
    monitor.statuses = [healthy()]
    wait_for(lambda: client("read", nodes=["ns=2;s=heartbeat"])[0][0] > beat)


@pytest.mark.parametrize(("notifier", "numbers"), [(SERVER, [1, 2, 3]), (RIG, [3])])
def test_journal_events_arrive_with_their_fields(monitor, client, notifier, numbers):
    fields = ["Message", "Severity", "Time", "SourceName", "2:id", "2:event", "2:label", "2:confidence"]
    client("listen", node=notifier, fields=fields, type="ns=2;s=EventType")
    monitor.sink.deliver([event(1, channel=AWKWARD), event(2, channel=""), event(3, label=AWKWARD)])
    wait_for(lambda: len(client("notifications")) == len(numbers))
    notes = client("notifications")
    assert [note["2:id"] for note in notes] == [f"e-{number}" for number in numbers]
    assert list(notes[-1].values()) == [
        "Inspect the bearing.",
        700,
        TIME,
        "rig1",
        "e-3",
        "raised",
        AWKWARD,
        0.875,
    ]


def test_an_anonymous_client_changes_nothing(monitor, client):
    client("listen", node=SERVER, fields=CONDITION_FIELDS, type="ConditionType")
    monitor.statuses = [faulty()]
    (alarm,) = wait_for(lambda: client("notifications"))
    assert (
        client("acknowledge", condition=alarm["ConditionId"], event=alarm["EventId"]) == "BadUserAccessDenied"
    )
    assert client("write", node=f"{RIG}/bearing_alarm", type="Boolean", value=False) == "BadNotWritable"
    assert client("write", node=f"{RIG}/set_rpm", type="Float", value=1) == "BadNotWritable"
    assert monitor.written == []


def test_the_default_has_encrypted_endpoints_no_login_and_a_private_key(monitor, client):
    endpoints = client("endpoints")
    assert sorted(endpoint["mode"] for endpoint in endpoints) == ["None", *["SignAndEncrypt"] * 3]
    assert all(endpoint["tokens"] == ["Anonymous"] for endpoint in endpoints)
    assert (monitor.folder / "server.key").stat().st_mode & 0o077 == 0


def test_beyond_loopback_only_encryption_is_offered_and_the_certificate_is_kept(tmp_path):
    from ccqnet.edge_runtime.sinks.opcua_server import OpcuaServer

    def describe(**keys):
        sink = Monitor(tmp_path, type="opcua", **keys).sink
        return OpcuaServer(sink.settings, sink.context, {}, None).describe()

    assert "opc.tcp://127.0.0.1:4840, with or without" in describe()
    certificate = (tmp_path / "state/opcua/server.der").read_bytes()
    assert "encrypted only" in describe(listen="0.0.0.0:4840")
    assert (tmp_path / "state/opcua/server.der").read_bytes() == certificate
    make_certificate(tmp_path, "web", key="rsa:2048")
    for key_file, complaint in [
        ("web.key", "no application URI"),
        ("web.pem", "holds no private key"),
        ("state/opcua/server.key", "not the RSA key"),
        ("absent.key", "cannot be read"),
    ]:
        with pytest.raises(SinkError, match=complaint):
            describe(cert_file="web.pem", key_file=key_file)


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"])
def test_a_trusted_client_logs_in_over_each_policy(log_in, client, policy):
    log_in("historian", policy=policy)
    assert read(client, "model") == [("demo", "Good")]
    assert all(e["mode"] == "SignAndEncrypt" and e["tokens"] == ["UserName"] for e in client("endpoints"))


def test_a_wrong_login_is_refused_and_no_password_is_logged(log_in, caplog):
    caplog.set_level(logging.DEBUG)
    for user in ("operator", "admin", PASSWORDS["operator"]):
        with pytest.raises(RuntimeError, match="BadUserAccessDenied"):
            log_in(user, PASSWORDS["historian"])
    assert "secret" not in caplog.text


def test_a_client_that_skips_encryption_gets_no_session(secure_server):
    from asyncua import Client, ua

    async def connect_unencrypted():
        stranger = Client(secure_server.url, timeout=PATIENCE_S)
        await stranger.connect_sessionless()
        try:
            await stranger.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=60000))
            token = ua.UserNameIdentityToken("username", "operator", PASSWORDS["operator"].encode())
            await stranger.uaclient.activate_session(ua.ActivateSessionParameters(UserIdentityToken=token))
        finally:
            stranger.disconnect_socket()

    with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
        asyncio.run(connect_unencrypted())


def test_only_a_user_who_may_write_sets_the_speed_and_acknowledges(log_in, client, secure_server):
    def write(tag, kind, value):
        return client("write", node=f"{RIG}/{tag}", type=kind, value=value)

    log_in("historian")
    assert write("set_rpm", "Float", 1) == write("acknowledge", "Boolean", True) == "BadUserAccessDenied"
    log_in("operator")
    assert write("set_rpm", "Float", -1) == write("set_rpm", "String", "fast") == "BadOutOfRange"
    assert write("set_rpm", "UInt16", 900) == write("set_rpm", "Double", 1480.5) == "Good"
    assert write("acknowledge", "Boolean", True) == "Good"
    assert read(client, "set_rpm", "acknowledge") == [(1480.5, "Good"), (False, "Good")]
    speeds = [("speed", "rig1", 900), ("speed", "rig1", 1480.5)]
    assert secure_server.written == [*speeds, ("acknowledge", "rig1", "operator (opcua)", None)]


def test_the_axes_of_a_bearing_show_one_condition_and_its_stage(monitor, client):
    shared = {
        "alarms": (replace(BEARING_ALARM, channel="pump"),),
        "bearing": "pump",
        "life": Health(stage="failing"),
    }
    monitor.statuses = [replace(faulty(axis), **shared) for axis in ("rig1", AWKWARD)]
    expected = [(True, "Good"), ("failing", "Good")]
    wait_for(
        lambda: all(read(client, "bearing_alarm", "stage", channel=c) == expected for c in (RIG, ODD_RIG))
    )
    client("listen", node=SERVER, fields=CONDITION_FIELDS, type="AcknowledgeableConditionType")
    assert client("refresh") == "Good"
    wait_for(lambda: [note for note in client("notifications") if note["EventType"] == "ns=0;i=2788"])
    assert len({note["ConditionId"] for note in client("notifications") if note["Retain"]}) == 1


def test_a_user_who_may_says_that_the_bearing_is_replaced(log_in, client, secure_server):
    log_in("operator")
    assert client("write", node=f"{RIG}/bearing_replaced", type="Boolean", value=True) == "Good"
    assert secure_server.written == [("replace", "rig1", "operator (opcua)")]


def test_a_late_client_refreshes_acknowledges_and_sees_the_alarm_end(log_in, client, secure_server):
    def state():
        return [client("notifications")[-1][field] for field in ("ActiveState.Id", "AckedState.Id", "Retain")]

    secure_server.statuses = [faulty()]
    log_in("operator")
    wait_for(lambda: read(client, "bearing_alarm") == [(True, "Good")])
    client("listen", node=SERVER, fields=CONDITION_FIELDS, type="AcknowledgeableConditionType")
    assert client("refresh") == "Good"
    wait_for(lambda: len(client("notifications")) == 3)
    start, alarm, end = client("notifications")
    assert [note["EventType"] for note in (start, alarm, end)] == [
        "ns=0;i=2787",
        "ns=0;i=2915",
        "ns=0;i=2788",
    ]
    assert list(alarm.values())[3:] == ["machine", "rig1", 700, True, True, False]
    assert client("acknowledge", condition=alarm["ConditionId"], event="00") == "BadEventIdUnknown"
    assert client("acknowledge", condition=alarm["ConditionId"], event=alarm["EventId"]) == "Good"
    assert secure_server.written == [("acknowledge", "rig1", "operator (opcua)", "bearing_fault")]
    assert secure_server.reason == "seen"
    secure_server.statuses = [replace(faulty(), alarms=(replace(BEARING_ALARM, state="acknowledged"),))]
    wait_for(lambda: state() == [True, True, True])
    secure_server.statuses = [healthy()]
    wait_for(lambda: state() == [False, True, False])


@pytest.fixture
def two_alarms(client, default_server):
    """On rig1 an unacknowledged one of severity 700; on the other channel an acknowledged one of 300."""
    mild = replace(BEARING_ALARM, state="acknowledged", severity="low", message="100% [sure]")
    default_server.statuses = [faulty(), replace(faulty(AWKWARD), alarms=(mild,))]
    client("connect", url=default_server.url)
    wait_for(lambda: client("read", nodes=[f"{ODD_RIG}/alarm_severity"]) == [["low", "Good"]])
    yield
    default_server.statuses = [healthy(), healthy(AWKWARD)]


def refreshed(client):
    """The severities of what a refresh brings between its two marks."""
    seen = len(client("notifications"))
    assert client("refresh") == "Good"
    wait_for(lambda: "ns=0;i=2788" in [note["EventType"] for note in client("notifications")[seen:]])
    notes = client("notifications")[seen:]
    start = [note["EventType"] for note in notes].index("ns=0;i=2787")
    return sorted(note["Severity"] for note in notes[start + 1 : -1])


def test_filters_choose_the_right_alarms_and_never_the_marks_of_a_refresh(client, two_alarms):
    client(
        "listen", node=SERVER, fields=CONDITION_FIELDS, where=["Equals", "@ActiveState.Id", True], queueSize=1
    )
    assert refreshed(client) == [300, 700]
    for where, severities in [
        (["Equals", "@AckedState.Id", False], [700]),
        (["Equals", "@AckedState.Id", "true"], [300]),
        (["Not", "@ActiveState.Id"], []),
        (["Equals", "@AckedState", "Acknowledged"], [300]),
        (["GreaterThanOrEqual", "@Severity", 500], [700]),
        (["LessThan", "@Severity", "500"], [300]),
        (["Between", "@Severity", 300, 699], [300]),
        (["InList", "@Severity", 100, 700], [700]),
        (["Equals", ["BitwiseAnd", "@Severity", 512], 512], [700]),
        (["Like", "@SourceName", "rig_"], [700]),
        (["Like", "@SourceName", "rig"], []),
        (["Like", "@SourceName", "[^a-z]%"], [300]),
        (["Like", "@Message", "%the bear%."], [700]),
        (["Like", "@Message", r"100\% [[]sure]"], [300]),
        (["Like", "@Message", "%_" * 400 + "x"], []),
        (["Equals", "@SourceNode", {"node": RIG}], [700]),
        (["Like", "@ConditionId", "%rig1/alarms/machine"], [700]),
        (["Not", ["OfType", {"node": "ConditionType"}]], []),
        (["And", ["OfType", {"node": "ConditionType"}], ["IsNull", "@ConfirmedState.Id"]], [300, 700]),
        (["Or", ["Equals", "@ConfirmedState.Id", False], ["Not", "@AckedState.Id"]], [700]),
    ]:
        assert client("refilter", fields=CONDITION_FIELDS, where=where) == "Good", where
        assert refreshed(client) == severities, where


def test_a_filter_that_cannot_be_served_is_refused(client, two_alarms):
    with pytest.raises(RuntimeError, match="BadMonitoredItemFilterUnsupported"):
        client("listen", node=SERVER, fields=CONDITION_FIELDS, where=["InView", {"node": "ViewsFolder"}])
    client("listen", node=SERVER, fields=CONDITION_FIELDS, where=["GreaterThan", "@Severity", 500])
    for where in [
        ["Equals", "@Severty", 500],
        ["And", ["Not", "@Retain"], ["Not", ["Equals", "@ConfirmedState.Id", True]]],
        ["Equals", "@Severity"],
        ["Not", {"element": 0}],
        ["Not", {"element": 7}],
        ["Like", "@Message", "[z-a]"],
        ["OfType", 5],
    ]:
        assert client("refilter", fields=CONDITION_FIELDS, where=where) == "BadEventFilterInvalid", where
    assert refreshed(client) == [700], "the filter from before stays"


def test_a_queue_of_one_loses_no_event_and_an_odd_field_harms_nobody(client, default_server):
    client("connect", url=default_server.url)
    client("listen", node=SERVER, fields=["2:id", "data_types"], type="ns=2;s=EventType", queueSize=1)
    default_server.deliver([event(number) for number in range(50)])
    expected = [{"2:id": f"e-{number}", "data_types": None} for number in range(50)]
    wait_for(lambda: client("notifications")[-1:] == expected[-1:])
    assert client("notifications") == expected
