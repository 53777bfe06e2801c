// What the master has found by holding each cell against its neighbours.

import { h } from "./dom.js";
import { set, state } from "./state.js";
import { known, percent, show } from "./values.js";
import { card, openModule, tabs } from "./widgets.js";

const TONES = { act: "error", balance: "alert", good: "good" };
const MEASURES = {
  leak_per_day: { label: "Self-discharge", kinds: ["self_discharge"], text: (value) => `${percent(value, 2)} a day` },
  capacity_lost: { label: "Capacity lost", kinds: ["low_capacity"], text: (value) => percent(value, 1) },
  resistance_added: { label: "Resistance", kinds: ["high_resistance"], text: (value) => percent(value) },
  soc_offset: { label: "Balance", kinds: ["low_soc", "high_soc"], text: (value) => `${show(value * 100, 1)} points` },
};

export function healthCard(status) {
  const { health } = state;
  if (!health || status.health.verdict == null) return null;
  const leading = Object.keys(MEASURES).find((key) => MEASURES[key].kinds.includes(health.findings[0]?.kind));
  const key = state.measure ?? leading ?? "soc_offset";
  const labels = Object.fromEntries(Object.entries(MEASURES).map(([name, { label }]) => [name, label]));
  const hasValues = Object.values(health.per_cell).some(({ values }) => known(values).length);
  return card("health", "Health", hasValues && tabs(labels, key, (measure) => set({ measure })),
    health.summary.length
      ? health.summary.map((paragraph) => findingView(health, paragraph))
      : h("p.verdict", { class: TONES[health.level] }, h("b", health.verdict), health.level === "unknown" && ` ${health.advice}`),
    hasValues && bars(status, health, key),
    h("small", learned(health)),
    health.cannot_tell.length > 0 &&
      h("details", h("summary", "What the data cannot tell yet"), h("ol", health.cannot_tell.map((text) => h("li", text)))));
}

function findingView(health, { kind, title, evidence, advice, since_s }) {
  const foundMs = health.fetchedMs - (health.time_s - since_s) * 1000;
  return h("article.fault", { class: kind.endsWith("_soc") ? "alert" : "error", "data-finding": kind },
    h("h3", title), h("small", `since ${new Date(foundMs).toLocaleDateString()}`),
    h("p", evidence), h("p", h("b", "What to do: "), advice));
}

/** A bar for each cell, up or down from the median. */
function bars(status, health, key) {
  const { values, threshold } = health.per_cell[key], { kinds, text } = MEASURES[key];
  if (!known(values).length) return h("p.deviations.empty", "The data do not show this yet.");
  const span = Math.max(1.3 * (threshold ?? 0), ...known(values).map(Math.abs));
  const found = new Set(health.findings.filter(({ kind }) => kinds.includes(kind)).map(({ cell }) => cell));
  const height = (value) => (50 * value) / span;
  let number = 0;

  function bar(module, index) {
    const value = values[number++], title = `Module ${module}, cell ${index + 1}: ${value == null ? "unknown" : text(value)}`;
    const style = `bottom:${50 + Math.min(0, height(value ?? 0))}%;height:${Math.abs(height(value ?? 0))}%`;
    return h("span", { title }, value != null && h("i", { class: found.has(number) && "found", style }));
  }

  const lines = threshold ? [1, -1].slice(0, kinds.length) : [];
  return [
    h("div.deviations", lines.map((way) => h("hr", { style: `bottom:${50 + height(way * threshold)}%` })),
      status.modules.map(({ module, cells_v }) =>
        h("div", { style: `flex:${cells_v.length}`, title: `Module ${module}`, onclick: openModule(module) },
          cells_v.map((_, index) => bar(module, index))))),
    h("div.key", h("span", "Each cell against the median of its neighbours."),
      threshold && h("span", `A finding begins at about ${text(threshold)}, the dashed line.`)),
  ];
}

function learned({ capacity_ah, capacity_std_ah, resistance_ohm, curve_adapted }) {
  const digits = capacity_std_ah < 0.5 ? 2 : capacity_std_ah < 5 ? 1 : 0;
  const facts = [
    capacity_ah != null && `${show(capacity_ah, digits)} ± ${show(capacity_std_ah, digits, "Ah")}`,
    resistance_ohm != null && `about ${(resistance_ohm * 1000).toPrecision(2)} mΩ`,
    curve_adapted && "a voltage curve of its own, which the SOC now follows",
  ].filter(Boolean);
  return facts.length ? `Learned of the median cell: ${facts.join(", ")}.` : "";
}
