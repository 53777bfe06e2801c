"""A simulated pack whose inverter a test plays itself, with raw frames and bytes."""

import struct

from bus.frame import Frame
from master.inverter.link import ANSWER_ID
from tests.support.runs import fault, start

LOW_VOLTAGE = ("victron", "sunny_island", "pylontech_rs485", "growatt_lv")
HIGH_VOLTAGE = ("byd_can", "byd_modbus", "solax", "sma_hv", "foxess", "growatt_hv", "sungrow", "sofar")


def cells(count, **more):
    """The settings for a string of that many NMC cells in two modules, which is quick to simulate."""
    layout = {"layout.sections": 2, "layout.cells_per_module": [count // 2, count - count // 2]}
    return layout | {"reconfiguration.min_sections": 2, "reconfiguration.rotate": False} | more


def suited(protocol, **inverter):
    """The keys of a scenario with a pack that this protocol takes. The HV one has 55 cells: 165 to 231 V, 11 Ah."""
    settings = {"inverter.protocol": protocol} | {f"inverter.{key}": value for key, value in inverter.items()}
    if protocol in (*LOW_VOLTAGE, "pylontech", "sma"):
        return {"pack": "home-16", "set": settings}
    return {"pack": "traction-96", "set": cells(51 if protocol == "sungrow" else 55) | settings}


class Bench:
    """Records all that the master sends. With `played`, the simulated inverter is silent."""

    def __init__(self, protocol, *faults, played=True, inverter=None, settings=None, **keys):
        scenario = suited(protocol, **inverter or {}) | keys
        scenario["set"] |= settings or {}
        self.run = start(*faults, *[fault("inverter_silent")] * played, **scenario)
        self.sent = []
        step = self.run.master.step

        def recording(*arguments):
            outputs = step(*arguments)
            self.sent += [(self.run.time_s, frame) for frame in outputs.inverter_frames]
            return outputs

        self.run.master.step = recording

    def wait(self, duration_s):
        """Returns the frames sent meanwhile."""
        before = len(self.sent)
        self.run.until(self.run.time_s + duration_s)
        return [frame for _, frame in self.sent[before:]]

    def ask(self, *texts, wait_s=0.2):
        """Each is `id#data`, as candump writes it."""
        self.run.inverter_wire.send(map(parse, texts))
        return self.wait(wait_s)

    def ask_serial(self, data, wait_s=0.3):
        self.run.inverter_wire.send([Frame(0, data)])
        return b"".join(frame.data for frame in self.wait(wait_s) if frame.id == ANSWER_ID)

    def times(self, frame_id):
        return [time_s for time_s, frame in self.sent if frame.id == frame_id]

    def latest(self, frame_id, layout=None):
        data = next(frame.data for _, frame in reversed(self.sent) if frame.id == frame_id)
        return struct.unpack_from(layout, data) if layout else data

    @property
    def true_v(self):
        return self.run.plant.modules.cells_v[self.run.master.pack.layout.cell_rows.real].sum()


def parse(text):
    name, data = text.split("#")
    return Frame(int(name, 16), bytes.fromhex(data), len(name) == 8)


def shown(frames):
    return [f"{frame.hex_id}#{frame.data.hex().upper()}" for frame in frames]
