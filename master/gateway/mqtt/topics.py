"""The topic tree. A change that would break a reader needs a new version."""

VERSION = 1
ONLINE, OFFLINE = "online", "offline"


class Topics:
    def __init__(self, pack_id: str) -> None:
        self.pack_id, self._root = pack_id, f"bms/v{VERSION}/{pack_id}"
        self.availability = f"{self._root}/availability"
        self.info = f"{self._root}/info"
        self.state = f"{self._root}/state"
        self.energy = f"{self._root}/energy"
        self.event = f"{self._root}/event"
        self.command = f"{self._root}/command"
        self.ack = f"{self._root}/ack"

    def module(self, number: int) -> str:
        return f"{self._root}/module/{number}"
