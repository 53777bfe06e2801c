// The row of headline figures.

import { h } from "./dom.js";
import { allCells, clamp, highest, kilo, lowest, packVoltage, percent, scaled, show, smartBoards } from "./values.js";
import { cause, place, STAGES } from "./words.js";

const IDLE_A = 0.3;

export const summary = (status) => h("div.summary", charge(status), power(status), limits(status), cells(status));

const tile = (id, label, ...body) => h("section.card.tile", { id }, h("h2", label), body);
const row = (label, value) => h("div.row", h("span", label), h("b", value));

function charge({ soc, available_wh, health, full_charge_wanted }) {
  const ring = (kind, share) =>
    h("circle", { class: kind, cx: 50, cy: 50, r: 44, pathLength: 1, "stroke-dasharray": `${share} 1` });
  return h("section.card.tile", { id: "charge" },
    h("div.gauge", h("svg", { viewBox: "0 0 100 100" }, ring("track", 1), soc > 0 && ring(soc < 0.15 ? "low" : "level", soc)),
      h("b", percent(soc))),
    h("div", h("h2", "Charge"), h("div.figure", kilo(available_wh, "Wh")),
      row("Health", percent(health.soh)),
      health.weakest && h("small", `weakest: ${place({ name: "", ...health.weakest })}`),
      health.findings?.length > 0 && h("small", { class: health.level === "act" ? "error" : "alert" }, health.verdict),
      health.remaining_cycles != null && h("small", `about ${show(health.remaining_cycles, 0)} cycles left`),
      full_charge_wanted && h("small", "wants a full charge")));
}

function power(status) {
  const current = status.current_a, voltage = packVoltage(status);
  const label = current == null ? "Power" : current > IDLE_A ? "Charging" : current < -IDLE_A ? "Discharging" : "Idle";
  return tile("power", label, h("div.figure", kilo(scaled(current && Math.abs(current), voltage), "W")),
    row("Current", show(current, 1, "A")), row("Voltage", show(voltage, 1, "V")));
}

function limits(status) {
  const { limits, current_a, watch_only } = status;
  const why = (name) => (name === "disconnected" && smartBoards(status).length ? "while stopped" : cause(name));
  if (watch_only) return tile("limits", "Limits", h("small", "This master only watches, and sends no limits."));
  const meter = (label, way, sign, more = "") => {
    const limit = limits[`${way}_a`];
    return h("div.limit", row(h("span", label, " ", h("em", why(limits[`${way}_cause`]))), show(limit, 0, "A") + more),
      h("div.meter", h("i", { style: `width:${limit ? clamp((sign * current_a) / limit) * 100 : 0}%` })));
  };
  return tile("limits", "Limits", meter("Discharge", "discharge", -1), meter("Charge", "charge", 1),
    h("small", `Charge to ${show(limits.charge_v, 1, "V")} · stage: ${STAGES[limits.charge_stage] ?? limits.charge_stage}`));
}

function cells(status) {
  const volts = allCells(status, "cells_v"), degrees = allCells(status, "probes_c");
  const unread = volts.filter((value) => value == null).length;
  const aside = status.modules.filter((module) => module.probe_aside).map((module) => `M${module.module}`);
  const spread = unread < volts.length ? (highest(volts) - lowest(volts)) * 1000 : null;
  const range = (values, digits, unit) =>
    lowest(values) == null ? "–" : `${show(lowest(values), digits)} – ${show(highest(values), digits, unit)}`;
  return tile("spread", "Cell spread", h("div.figure", show(spread, 0, "mV")),
    row("Voltage", range(volts, 3, "V")), row("Temperature", range(degrees, 0, "°C")),
    unread > 0 && h("small.error", `${unread} cells cannot be read`),
    aside.length > 0 && h("small.alert", `Probe set aside in ${aside.join(", ")}`));
}
