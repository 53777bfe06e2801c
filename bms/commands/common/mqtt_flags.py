"""The MQTT arguments of `bms gateway`."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from battery.errors import InputError
from bms.commands.common.flags import within

if TYPE_CHECKING:
    from master.gateway.mqtt.settings import Settings


def add_mqtt(gateway: argparse.ArgumentParser) -> None:
    add = gateway.add_argument_group("MQTT").add_argument
    add("--mqtt", metavar="URL", help="mqtt://HOST[:PORT], or mqtts:// for TLS (default: no MQTT)")
    add("--mqtt-id", metavar="ID", help="this pack's name in topics (default: a random one, made once)")
    login = "two lines: user name, password (default: $BMS_MQTT_USERNAME and $BMS_MQTT_PASSWORD)"
    add("--mqtt-credentials", type=Path, metavar="F", help=login)
    add("--mqtt-ca", type=Path, metavar="F", help="trust this PEM certificate instead of the system's")
    add("--mqtt-cert", type=Path, metavar="F", help="a client certificate with its key, as PEM")
    add("--mqtt-commands", action="store_true", help="obey commands from whoever the broker lets publish them")
    add("--mqtt-interval", type=within(0.1, 3600), default=5.0, metavar="S", help="between states (default: 5)")
    add("--mqtt-timeout", type=within(1, 600), default=10.0, metavar="S", help="for the broker's answers (default: 10)")
    add("--mqtt-discovery-prefix", default="homeassistant", metavar="P", help="Home Assistant's (default: %(default)s)")
    add("--mqtt-no-discovery", action="store_true", help="tell Home Assistant nothing")
    add("--mqtt-cell-entities", action="store_true", help="give Home Assistant a sensor for each cell's voltage")


def mqtt_settings(args: argparse.Namespace) -> "Settings":
    from master.gateway.mqtt.settings import Broker, Settings, parse_address, read_credentials, tls_context

    host, port, secure = parse_address(args.mqtt)
    if not secure and (args.mqtt_ca or args.mqtt_cert):
        raise InputError("--mqtt: must begin with mqtts:// for --mqtt-ca or --mqtt-cert to be used")
    tls = tls_context(args.mqtt_ca, args.mqtt_cert) if secure else None
    return Settings(
        Broker(host, port, tls, *read_credentials(args.mqtt_credentials, os.environ), args.mqtt_timeout),
        pack_id=args.mqtt_id,
        interval_s=args.mqtt_interval,
        commands=args.mqtt_commands,
        discovery_prefix=None if args.mqtt_no_discovery else args.mqtt_discovery_prefix,
        cell_entities=args.mqtt_cell_entities,
    )
