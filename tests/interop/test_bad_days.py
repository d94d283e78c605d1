"""The server's bad days, each with the real part."""

import re

import pytest

from simaka import Method, UnreachableError
from support.aaa import (
    START,
    account,
    answers_status,
    disconnect_server,
    is_admitted,
    load,
    node,
    provision,
    sign_in,
    twin,
)
from support.commands import simaka
from support.forwarder import Forwarder
from support.hostap import eapol_test, free_port
from support.lab import IMSI, OPC, SECRET, K, make_peer
from support.pki import issue
from support.radsecproxy import radsecproxy
from support.recipes import AAA, addresses, copied, serving
from support.serving import process, wait_for

pytestmark = pytest.mark.interop
PHONE = "02-00-00-00-00-01"


def is_silent(server):
    wait_for(lambda: not answers_status(server), server.log)
    with pytest.raises(UnreachableError):
        sign_in(server, timeout=0.3)
    return True


def test_stopped_postgres_silences_the_node_even_at_the_start(postgres, tmp_path):
    provision(db := postgres.new_database())
    postgres.stop()
    with node(tmp_path, db) as server:
        for _ in range(2):
            try:
                assert is_silent(server)
            finally:
                postgres.start()
            wait_for(lambda: is_admitted(server), server.log)
            postgres.stop()
        postgres.start()
    assert "hunter2" not in server.log()
    assert simaka("subscriber", "show", IMSI, "--db", db, "--json").json["sqn"] > 0


def test_frozen_postgres_silences_the_node_until_it_thaws(postgres, tmp_path):
    provision(db := postgres.new_database())
    with node(tmp_path, db) as server:
        assert is_admitted(server)
        with postgres.frozen():
            assert is_silent(server)
        wait_for(lambda: is_admitted(server), server.log)


def test_connections_that_hang_for_good_are_replaced(postgres, tmp_path):
    provision(db := postgres.new_database())
    with Forwarder(postgres.port) as path, node(tmp_path, db.replace(str(postgres.port), str(path.port))) as server:
        with load([server], [IMSI], []) as successes:
            wait_for(lambda: len(path.pairs) >= 4 and successes, server.log)
            path.freeze()
            wait_for(lambda: "did not answer within 2 s" in server.log(), server.log)
        wait_for(lambda: all(is_admitted(server) for _ in range(8)), server.log)


def test_read_only_postgres_silences_the_node(postgres, tmp_path):
    provision(db := postgres.new_database())
    with node(tmp_path, db) as server:
        name, others = (
            db.rpartition("/")[2],
            "pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()",
        )
        postgres.tool(
            "psql",
            db,
            "-c",
            f"ALTER DATABASE {name} SET default_transaction_read_only = on",
            "-c",
            f"SELECT pg_terminate_backend(pid) FROM {others}",
        )
        assert (is_admitted(server), is_silent(server), "read-only" in server.log()) == (False, True, True)


def test_pg_restore_under_a_running_node_leaves_barring_at_work(postgres, tmp_path):
    provision(db := postgres.new_database())
    with disconnect_server() as nas, node(tmp_path, db, client=nas.setting) as server:
        sign_in(server, peer := make_peer(Method.AKA_PRIME), PHONE)
        account(server, START, PHONE, None, "a")
        postgres.tool("pg_dump", "-Fc", "-f", tmp_path / "dump", db)
        replayer = twin(peer)
        assert sign_in(server, peer, PHONE).outcome.fast
        postgres.tool("pg_restore", "--clean", "--section=pre-data", "-d", db, tmp_path / "dump")
        wait_for(lambda: "being restored" in server.log(), server.log)
        postgres.tool("pg_restore", "--section=data", "-d", db, tmp_path / "dump")
        assert is_silent(server)
        postgres.tool("pg_restore", "--section=post-data", "-d", db, tmp_path / "dump")
        wait_for(lambda: answers_status(server), server.log)
        assert not sign_in(server, replayer, PHONE).outcome.fast
        simaka("subscriber", "bar", IMSI, "--db", db)
        wait_for(lambda: nas.requests, server.log)


def test_everything_works_behind_pgbouncer_in_transaction_mode(postgres, tmp_path):
    imsis, seen = [f"00101000000000{n}" for n in (1, 2, 3)], []
    (tmp_path / "in.csv").write_text("imsi,k,opc\n" + "".join(f"{imsi},{K.hex()},{OPC.hex()}\n" for imsi in imsis))
    with postgres.bouncer(postgres.new_database()) as db, node(tmp_path, db) as first, node(tmp_path, db) as second:
        assert simaka("subscriber", "import", tmp_path / "in.csv", "--db", db).status == 0
        with load([first, second], imsis, seen) as successes:
            wait_for(lambda: len(successes) >= 100, first.log)
            for command in ("subscriber import in.csv", "db backup backup", "db restore backup"):
                *words, file = command.split()
                assert simaka(*words, tmp_path / file, "--db", db).status == 0
        assert eapol_test(first.port, Method.AKA_PRIME, reauths=1).passed
        assert len(seen) == len(set(seen))
        assert "database" not in first.log() + second.log()


def test_freeradius_of_the_recipe_fails_over_when_one_node_loses_its_database(postgres, tmp_path):
    def gets_in():
        return eapol_test(
            1812, Method.AKA_PRIME, reauths=1, host="192.0.2.20", secret="the secret of the access points"
        ).passed

    provision(db := postgres.new_database())
    folder = copied("freeradius", tmp_path)
    recipe = (folder / "simaka.toml").read_text()
    with Forwarder(postgres.port) as path, addresses(10, 11, 20):
        for name, url, host in [("1", db.replace(str(postgres.port), str(path.port)), AAA), ("2", db, "192.0.2.11")]:
            (folder / name).write_text(re.sub('postgresql://[^"]*', url, recipe).replace(AAA, host))
        with (
            serving(folder, "1") as first,
            serving(folder, "2") as second,
            process(["freeradius", "-f", "-l", "stdout", "-d", folder], folder / "log", "Ready to process") as proxy,
        ):
            assert gets_in(), proxy.log()
            path.refusing = True
            path.freeze(tell_client=True)
            wait_for(lambda: "out of service" in first.log(), first.log)
            wait_for(gets_in, proxy.log, 60)
    assert (first.log().count(" accepted "), second.log().count(" accepted ")) == (2, 2)


@pytest.mark.parametrize("listen", ["127.0.0.7", "0.0.0.0", "[::]"])
def test_hostapd_takes_our_disconnect_request_as_from_its_client(tmp_path, listen):
    provision(db := tmp_path / "db")
    (tmp_path / "hostapd.conf").write_text(
        f"driver=none\ninterface=ap0\nnas_identifier=simaka\nradius_das_port={(port := free_port())}\n"
        f"radius_das_client=127.0.0.7 {SECRET}\nradius_das_require_event_timestamp=1\n"
    )
    with (
        process(
            ["hostapd", "-dd", tmp_path / "hostapd.conf"], tmp_path / "hostapd.log", "Setup of interface done"
        ) as ap,
        node(tmp_path, db, client=f"disconnect_port = {port}", host=listen) as server,
    ):
        assert is_admitted(server, None, PHONE, host="127.0.0.7")
        simaka("subscriber", "bar", IMSI, "--db", db)
        wait_for(lambda: " ended " in server.log(), ap.log)  # It has no such station, and says so in its answer.
    assert re.search(r"DAS: Received \d+ bytes from 127.0.0.7", ap.log())


def test_radsecproxy_that_has_reconnected_gets_the_disconnect_and_a_bad_certificate_is_logged(tmp_path):
    provision(db := tmp_path / "db")
    ca = issue(tmp_path, "ca")
    own, proxy = issue(tmp_path, "aaa.test", ca), issue(tmp_path, "proxy.test", ca)
    rest = f'[radsec]\nlisten = "127.0.0.1:0"\ncertificate = "{own.pem}"\nkey = "{own.key}"\nca = "{ca.pem}"\n'
    with (
        node(tmp_path, db, rest=rest + '[[client]]\ncertificate_name = "proxy.test"') as server,
        Forwarder(server.ports["RadSec"]) as path,
    ):
        with radsecproxy(tmp_path, ca, proxy, path.port) as first:
            wait_for(lambda: is_admitted(first, None, PHONE), first.log)
            path.freeze()
        with radsecproxy(tmp_path, ca, proxy, path.port) as second:
            wait_for(lambda: re.search("to aaa.* up", second.log()), second.log)
            simaka("subscriber", "bar", IMSI, "--db", db)
            wait_for(lambda: "radtlsget: got" in second.log(), second.log)
        with radsecproxy(tmp_path, ca, issue(tmp_path, "proxy.test", ca, days=-1), path.port):
            wait_for(lambda: "its certificate is refused: certificate has expired" in server.log(), server.log)
