"""The module's fan and heater, each with hysteresis. They need no master."""

from battery.config.climate import Climate
from module_node.hardware import Temperatures


class Thermostat:
    """Where a temperature is unknown, the fan runs and the heater does not."""

    def __init__(self, settings: Climate) -> None:
        self._settings = settings
        self._cells_hot = self._board_hot = False
        self.fan = self.heater = False

    def see(self, temperatures: Temperatures) -> None:
        settings, hottest_c, coldest_c = self._settings, temperatures.cells_c.max(), temperatures.cells_c.min()
        self._cells_hot = not hottest_c <= (settings.fan_cells_off_c if self._cells_hot else settings.fan_cells_on_c)
        board_limit_c = settings.fan_board_off_c if self._board_hot else settings.fan_board_on_c
        self._board_hot = not temperatures.module.board_c <= board_limit_c
        self.fan = settings.fan and (self._cells_hot or self._board_hot)
        cold = coldest_c < (settings.heater_off_c if self.heater else settings.heater_on_c)
        self.heater = settings.heater and bool(cold) and not self._cells_hot
