"""A stand-in for the chips of the gpiod package, after the kernel's rules, and folders laid out like IIO's sysfs.

Line settings and values are the package's own, and each call is held to the signature of the one it stands for.
"""

import errno
import inspect
import os
from dataclasses import dataclass
from types import SimpleNamespace

import gpiod
from gpiod.line import Bias, Direction, Value

from devices import gpio, iio

_REQUEST_LINES = inspect.signature(gpiod.Chip.request_lines)


def error(number):
    return OSError(number, os.strerror(number))


@dataclass
class Pin:
    name: str
    holder: str | None = None
    driven: bool | None = None  # the voltage of an output
    applied: bool | None = None  # from outside
    bias: Bias = Bias.AS_IS

    @property
    def high(self):
        return next(level for level in (self.driven, self.applied, self.bias is Bias.PULL_UP) if level is not None)


class Chip:
    def __init__(self, label, names, keeps_levels):
        self.label, self.keeps_levels, self.pins = label, keeps_levels, [Pin(name) for name in names]
        self.failing, self.denied, self.requests = False, False, []
        self.on_change = self.before_read = lambda: None

    def __getitem__(self, name):
        return next(pin for pin in self.pins if pin.name == name)

    def __enter__(self):
        if self.denied:
            raise error(errno.EACCES)
        return self

    def __exit__(self, *_):
        pass

    @property
    def outputs(self):
        return {pin.name: pin.driven for pin in self.pins if pin.driven is not None}

    def kill_holders(self):
        for request in list(self.requests):
            request.release()

    def get_info(self):
        return SimpleNamespace(label=self.label, num_lines=len(self.pins))

    def get_line_info(self, offset):
        pin = self.pins[offset]
        direction = Direction.INPUT if pin.driven is None else Direction.OUTPUT
        return SimpleNamespace(name=pin.name, used=bool(pin.holder), consumer=pin.holder, direction=direction)

    def request_lines(self, config, **keys):
        _REQUEST_LINES.bind(self, config, **keys)
        if any(self.pins[offset].holder for offset in config):
            raise error(errno.EBUSY)
        for offset in config:
            self.pins[offset].holder = keys["consumer"]
        self.requests.append(Request(self, config))
        return self.requests[-1]


class Request:
    def __init__(self, chip, config):
        self._chip = chip
        self.reconfigure_lines(config)

    def reconfigure_lines(self, config):
        self._config = config
        for offset, settings in config.items():
            pin = self._chip.pins[offset]
            if settings.direction is Direction.OUTPUT:
                self._drive(offset, settings.output_value)
            elif settings.direction is Direction.INPUT:
                pin.driven, pin.bias = None, settings.bias
                self._chip.on_change()
            elif settings.bias is not Bias.AS_IS:
                raise error(errno.EINVAL)

    def get_values(self, lines):
        if self._chip.failing:
            raise error(errno.EIO)
        self._chip.before_read()
        return [Value(int(self._chip.pins[offset].high != self._config[offset].active_low)) for offset in lines]

    def set_values(self, values):
        if self._chip.failing:
            raise error(errno.EIO)
        for offset, value in values.items():
            if self._config[offset].direction is not Direction.OUTPUT:
                raise error(errno.EPERM)
            self._drive(offset, value)

    def release(self):
        self._chip.requests.remove(self)
        for offset in self._config:
            pin = self._chip.pins[offset]
            pin.holder, pin.driven = None, pin.driven if self._chip.keeps_levels else None
            self._chip.on_change()

    def _drive(self, offset, value):
        self._chip.pins[offset].driven = (value is Value.ACTIVE) != self._config[offset].active_low
        self._chip.on_change()


class Machine:
    """One computer's /dev and /sys/bus/iio/devices."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._chips = folder.resolve(), {}
        monkeypatch.setattr(gpio, "DEVICES", self.folder)
        monkeypatch.setattr(iio, "DEVICES", self.folder)
        monkeypatch.setattr(gpiod, "Chip", self._open)

    def add_chip(self, label="pinctrl", names=tuple(f"GPIO{n}" for n in range(28)), keeps_levels=True):
        (path := self.folder / f"gpiochip{len(self._chips)}").touch()
        self._chips[str(path)] = Chip(label, names, keeps_levels)
        return self._chips[str(path)]

    def add_converter(self, name="adc"):
        return Converter(self.folder / f"iio:device{len(list(self.folder.glob('iio:*')))}", name)

    def _open(self, path):
        if path not in self._chips:
            raise error(errno.ENOENT)
        return self._chips[path]


class Converter:
    def __init__(self, folder, name):
        self.folder = folder
        folder.mkdir()
        (folder / "name").write_text(f"{name}\n")
        (folder / "in_voltage_scale").write_text("0.125000000\n")

    def apply(self, *volts):
        for channel, value in enumerate(volts):
            (self.folder / f"in_voltage{channel}_raw").write_text(f"{round(value * 8000)}\n")
