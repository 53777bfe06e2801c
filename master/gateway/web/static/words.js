// The master's names in plain words. A fault's label comes from the master's fault table. Any other name that is not
// here is shown with spaces for its underscores.

import { state } from "./state.js";
import { isHeard, show } from "./values.js";

const EVENTS = {
  nodes_discovered: "All modules found",
  latch_not_restored: "A latched fault no longer fits the pack file",
  disconnect_remembered: "Stays disconnected, as ordered before the restart",
  probe_put_back: "The new module has all its probes",
  module_bypassed: "Bypassed",
  module_inserted: "Inserted",
  health_self_discharge: "Health: a cell is losing charge by itself",
  health_low_capacity: "Health: a cell has lost capacity",
  health_high_resistance: "Health: a high resistance or a bad joint",
  health_sensor: "Health: a cell is not being measured correctly",
  health_low_soc: "Health: a cell holds less charge than the others",
  health_high_soc: "Health: a cell holds more charge than the others",
  cell_curve_adapted: "The SOC now follows the pack's own voltage curve",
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
  "MOSFETs off": "as the MOSFETs are off",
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
  const words = base.replace(/^command_/, "Command: ").replaceAll("_", " ");
  return (state.faultLabels?.[base] ?? EVENTS[base] ?? words[0].toUpperCase() + words.slice(1)) + (ending ? `: ${ending}` : "");
}

export const cause = (name) => CAUSES[name] ?? `(${title(name).toLowerCase()})`;

/** Where a fault or an event is, and the value that raised it if its unit is plain. */
export function place(item, status) {
  const keys = item.module ? ["module", "cell", "probe"] : status.strings.length > 1 ? ["string"] : [];
  const parts = keys.filter((key) => item[key]).map((key) => `${key} ${item[key]}`);
  const form = { voltage: [2, "V"], temperature: [0, "°C"] }[item.name.match(/(?:over|under)(voltage|temperature)$/)?.[1]];
  return [...parts, ...(form && item.value != null ? [show(item.value, ...form)] : [])].join(", ");
}

export const age = (ageS) => (ageS == null ? "" : `${show(ageS, 1)} s old`);

export function switchWord(status, module) {
  if (!isHeard(status, module)) return "not heard";
  const board = status.strings[module.string - 1].smart_bms;
  if (board) return board.balancing ? "balancing" : "";
  if (module.swap) return "swapping";
  if (module.switch === "bypassed") return module.held_out ? "held out" : module.resting ? "resting" : "bypassed";
  return module.switch ?? "unknown";
}
