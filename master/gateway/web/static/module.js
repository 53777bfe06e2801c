// One module's details and controls.

import { QUANTITIES } from "./cells.js";
import { command } from "./commands.js";
import { h } from "./dom.js";
import { causeView } from "./faults.js";
import { set, state } from "./state.js";
import { isBeyond, scaled, show } from "./values.js";
import { control } from "./widgets.js";
import { switchWord } from "./words.js";

export function moduleDetails(status, module) {
  const close = () => set({ module: null });
  const order = (label, action, kind) => control(label, () => (close(), command(action, module.module)), kind);
  const concernsModule = (cause) => [cause, ...cause.consequences].some((fault) => fault.module === module.module);
  const quantities = Object.entries(QUANTITIES);
  const facts = [state.stale ? "stale" : switchWord(module), module.serial && `serial ${module.serial}`, module.fan && "fan on", module.heater && "heater on"];
  return h("div.details",
    h("header", h("div.name", h("h1", `Module ${module.module}`), h("small", facts.filter(Boolean).join(" · "))),
      h("button.button", { onclick: close }, "Close")),
    h("table",
      h("tr", h("th", "Cell"), quantities.map(([, { label, unit }]) => h("th", unit ?? label)), h("th", "mΩ")),
      module.cells_v.map((_, index) => h("tr",
        h("th", index + 1, module.balancing?.includes(index + 1) && h("i.dot", { title: "balancing" })),
        quantities.map(([key, { text }]) =>
          h("td", { class: isBeyond(status.alert_levels, key, module[key][index]) && "error" }, text(module[key][index]))),
        h("td", show(scaled(module.cells_resistance_ohm[index], 1000), 2))))),
    status.can_bypass && h("div.buttons",
      module.held_out ? order("Insert", "insert") : order("Bypass", "bypass"), !module.swap && order("Hot swap", "swap", "primary")),
    status.causes.filter(concernsModule).map((cause) => causeView(status, cause)));
}
