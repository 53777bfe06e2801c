"""A real broker on loopback, with a password, and with TLS on a second port."""

import asyncio
import getpass
import os
import random
import shutil
import signal
import socket
import subprocess

PROGRAM = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
USERNAME, PASSWORD = "garage", "correct horse battery"


def free_ports(count):
    """Below those that the kernel hands out, so that nothing takes one while the broker is down."""
    ports = []
    for port in random.sample(range(20000, 32000), 100):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if len(ports := [*ports, port]) == count:
            return ports
    raise OSError("no free port")


class Mosquitto:
    def __init__(self, folder, *settings):
        self.port, self.tls_port = free_ports(2)
        self.certificate, self.process = folder / "broker.pem", None
        self._config, self._log = folder / "mosquitto.conf", folder / "mosquitto.log"
        key, passwords = folder / "broker.key", folder / "passwords"
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=broker"
        for words in (
            [*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", self.certificate],
            ["mosquitto_passwd", "-c", "-b", passwords, USERNAME, PASSWORD],
        ):
            subprocess.run(words, check=True, capture_output=True)
        lines = [f"user {getpass.getuser()}", f"password_file {passwords}", "set_tcp_nodelay true", *settings]
        lines += [f"listener {self.port} 127.0.0.1", f"listener {self.tls_port} 127.0.0.1"]
        self._config.write_text("\n".join([*lines, f"certfile {self.certificate}", f"keyfile {key}", ""]))

    async def start(self):
        with self._log.open("w") as log:
            self.process = await asyncio.create_subprocess_exec(PROGRAM, "-c", self._config, stderr=log)
        async with asyncio.timeout(30):
            while " running" not in self._log.read_text():
                assert self.process.returncode is None, self._log.read_text()
                await asyncio.sleep(0.01)

    async def stop(self, number=signal.SIGKILL):
        if self.process and self.process.returncode is None:
            self.process.send_signal(number)
            await self.process.wait()
