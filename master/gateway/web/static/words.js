// The master's names in plain words. A name that is not here is shown with spaces for its underscores.

import { show } from "./values.js";

const TITLES = {
  cell_overvoltage: "Cell voltage too high",
  cell_undervoltage: "Cell voltage too low",
  cell_overtemperature: "Cell too hot",
  cell_undertemperature: "Cell too cold",
  charge_overtemperature: "Too hot to charge",
  charge_undertemperature: "Too cold to charge",
  drained_while_empty: "Load drains an empty cell",
  charged_while_full: "Charger goes on with a full cell",
  cell_self_discharge: "Cell loses charge by itself",
  cell_imbalance: "Cells far out of balance",
  cell_end_of_life: "Cell worn out",
  internal_short: "Short circuit inside a cell",
  charge_overcurrent: "Charge current too high",
  discharge_overcurrent: "Discharge current too high",
  sensor_overcurrent: "Current beyond the sensor's range",
  sensor_missing: "Current sensor not found",
  sensor_silent: "Current sensor has gone silent",
  sensor_stuck: "Current sensor stuck",
  sensor_reversed: "Current sensor reversed",
  sensor_drift: "Current sensor drifting",
  sensor_offset: "Current sensor off zero",
  reading_missing: "Cell reading missing",
  reading_frozen: "Cell readings frozen",
  monitor_failed: "Cell monitor failed its self-test",
  sense_wire_open: "Voltage sense wire broken",
  thermistor_open: "Temperature sensor disconnected",
  thermistor_shorted: "Temperature sensor shorted",
  string_voltage_mismatch: "Cell voltages do not add up",
  node_missing: "Module not found",
  node_silent: "Module has gone silent",
  node_deaf: "Module cannot hear the master",
  node_babbling: "Module floods the bus",
  node_rebooting: "Module keeps restarting",
  node_tripped: "Module protected itself",
  node_mismatch: "Module has other settings",
  node_duplicate: "Two modules share an id",
  nodes_discovered: "All modules found",
  contactor_welded: "Contactor welded shut",
  precharge_timeout: "Precharge took too long",
  precharge_loaded: "Load draws current during precharge",
  latch_not_restored: "A latched fault no longer fits the pack file",
  precharge_cooling: "Precharge resistor is cooling",
  link_held_high: "Charger holds the voltage too high to connect",
  contactor_cycling: "Contactors closed too often",
  interlock_open: "Interlock loop open",
  insulation_low: "Insulation to the case is poor",
  loop_overrun: "The master ran late",
  disconnect_remembered: "Stays disconnected, as ordered before the restart",
  module_bypassed: "Bypassed",
  module_inserted: "Inserted",
  swap_ready: "Swap: ready to take out",
  swap_removed: "Swap: module taken out",
  swap_checking: "Swap: checking the new module",
  swap_inserting: "Swap: inserting",
  swap_done: "Swap finished",
};

export const REACTIONS = {
  warn: "Warning only",
  derate: "Current limits are halved",
  "forbid charge": "Charging is stopped",
  "forbid discharge": "Discharging is stopped",
  bypass: "The module is switched out, or else its string opens",
  isolate: "Its string is disconnected",
  open: "The pack is disconnected",
};

export const STAGES = { bulk: "bulk", absorbing: "absorption", balancing: "balancing", floating: "float", full: "full" };

const CAUSES = {
  rating: "at its rating",
  "switch rating": "at the switches' rating",
  disconnected: "while disconnected",
  full: "as the pack is full",
  switching: "while a module switches",
  "load's window": "to keep the load's voltage",
  "cell voltage": "set by cell voltage",
  heat: "set by heat",
  cold: "set by cold",
  "loss of a string": "to survive the loss of a string",
};

export function title(name) {
  const [, base, ending] = name.match(/^(.*?)(?:_(cleared|latched|reset|refused))?$/);
  const words = base.startsWith("command_") ? `Command: ${base.slice(8)}` : base.replaceAll("_", " ");
  return (TITLES[base] ?? words[0].toUpperCase() + words.slice(1)) + (ending ? `: ${ending}` : "");
}

export const cause = (name) => CAUSES[name] ?? `(${title(name).toLowerCase()})`;

/** Where a fault or an event is, and the value that raised it if its unit is plain. */
export function place(item, status) {
  const keys = item.module ? ["module", "cell"] : status.strings.length > 1 ? ["string"] : [];
  const parts = keys.filter((key) => item[key]).map((key) => `${key} ${item[key]}`);
  const form = { voltage: [2, "V"], temperature: [0, "°C"] }[item.name.match(/(?:over|under)(voltage|temperature)$/)?.[1]];
  return [...parts, ...(form && item.value != null ? [show(item.value, ...form)] : [])].join(", ");
}

export function switchWord(module) {
  if (!module.heard) return "not heard";
  if (module.swap) return "swapping";
  if (module.switch === "bypassed") return module.held_out ? "held out" : module.resting ? "resting" : "bypassed";
  return module.switch ?? "unknown";
}
