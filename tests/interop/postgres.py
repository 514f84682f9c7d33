"""A real PostgreSQL server on loopback, and a wire to it that a test can cut."""

import atexit
import functools
import itertools
import os
import pwd
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psycopg
from twisted.trial.unittest import SkipTest

from tests.interop.processes import LOOPBACK, PATIENCE, Ports, read

PASSWORD = "not-for-logs"


def _binaries():
    versions = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])
    )
    if not versions:
        raise SkipTest("postgresql is not installed")
    return versions[-1].parent


class Postgres:
    """Stopped until `start`. `close` removes every trace. The role `iwf` is no superuser."""

    def __init__(self, encoding="UTF8"):
        self._encoding = encoding
        self._binaries = _binaries()
        self._ports = Ports()
        self.port = self._ports.take()
        self.url = self.url_of("iwf")
        self.folder = Path(tempfile.mkdtemp(prefix="iwf-postgres-"))
        self._process = None
        self._numbers = itertools.count(1)
        self._made = False
        self._options = {"cwd": self.folder, "stdin": subprocess.DEVNULL}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            owner = pwd.getpwnam("postgres")
            os.chown(self.folder, owner.pw_uid, owner.pw_gid)
            self._options.update(user=owner.pw_uid, group=owner.pw_gid, extra_groups=[])

    def url_of(self, database="iwf", *ports, password=PASSWORD):
        hosts = ",".join(f"{LOOPBACK}:{port}" for port in ports or [self.port])
        return f"postgresql://iwf:{password}@{hosts}/{database}"

    def start(self):
        if not self._made:
            options = [
                "--auth-local=trust",
                "--auth-host=scram-sha-256",
                f"--encoding={self._encoding}",
                "--no-locale",
            ]
            command = [self._binaries / "initdb", "--no-sync", "--username=postgres", *options, "data"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._options)
        command = [self._binaries / "postgres", "-D", "data", "-h", LOOPBACK, "-p", str(self.port)]
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen([*command, "-k", self.folder], stderr=log, **self._options)
        self._wait_until_ready()
        if not self._made:
            self.sql(f"CREATE ROLE iwf LOGIN PASSWORD '{PASSWORD}'", database="postgres")
            self.sql("CREATE DATABASE iwf OWNER iwf", database="postgres")
            self._made = True
        return self

    def stop(self, crash=False):
        """After a `crash`, it has to recover from its log."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait(PATIENCE)
            self._process = None

    def restart(self, crash=False):
        self.stop(crash)
        self.start()

    def replica(self):
        """Started, and every commit here waits for it. It has its own `close`."""
        replica = Postgres()
        source = ["--host", self.folder, "--port", str(self.port), "--username=postgres"]
        options = ["--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        subprocess.run([self._binaries / "pg_basebackup", *source, *options], check=True, **replica._options)
        replica._made = True
        self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        self.sql("SELECT pg_reload_conf()")
        return replica.start()

    def close(self):
        self.stop(crash=True)
        shutil.rmtree(self.folder)
        self._ports.close()

    def new_database(self, options=""):
        """Its name, for `url_of` and `sql`."""
        name = f"iwf{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name} OWNER iwf {options}", database="postgres")
        return name

    def connect(self, database="iwf"):
        """As the superuser."""
        return psycopg.connect(
            host=str(self.folder), port=self.port, user="postgres", dbname=database, autocommit=True
        )

    def sql(self, statement, values=None, database="iwf"):
        with self.connect(database) as connection:
            cursor = connection.execute(statement, values)
            return cursor.fetchall() if cursor.description else None

    def _wait_until_ready(self):
        deadline = time.monotonic() + PATIENCE
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(psycopg.OperationalError):
                return self.connect("postgres").close()
            time.sleep(0.02)
        raise AssertionError(f"PostgreSQL did not start:\n{read(self.folder / 'log')}")


@functools.cache
def shared_server():
    """One for the whole run. Each test uses a domain or database of its own, and leaves it running."""
    server = Postgres()
    atexit.register(server.close)
    return server.start()


class Wire:
    """A relay to the server. While `cut` it swallows everything, and while `deaf` the server's answers."""

    cut = deaf = False

    def __init__(self, server):
        self._server = server
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]
        self._closed = False
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()

    def _relay(self):
        partners, servers = {}, set()
        while not self._closed:
            for end in select.select([self._listener, *partners], [], [], 0.02)[0]:
                if end is self._listener:
                    client = end.accept()[0]
                    try:
                        server = socket.create_connection((LOOPBACK, self._server.port))
                    except OSError:
                        client.close()
                        continue
                    partners.update({client: server, server: client})
                    servers.add(server)
                elif end in partners and not self._pass_on(end, partners[end], end in servers):
                    other = partners.pop(end)
                    del partners[other]
                    end.close()
                    other.close()
        for end in (self._listener, *partners):
            end.close()

    def _pass_on(self, source, sink, is_answer):
        with suppress(OSError):
            data = source.recv(65536)
            if not (self.cut or (self.deaf and is_answer)):
                sink.sendall(data)
            return bool(data)
        return False
