// Puts the page together.

import { cellsCard } from "./cells.js";
import { command, takeToken, wording } from "./commands.js";
import { demoCard } from "./demo.js";
import { h, patch } from "./dom.js";
import { eventsCard, faultsCard } from "./faults.js";
import { healthCard } from "./health.js";
import { follow } from "./link.js";
import { moduleDetails } from "./module.js";
import { extendPlots, plotsCard } from "./plots.js";
import { onChange, set, state } from "./state.js";
import { stringsCard } from "./strings.js";
import { summary } from "./summary.js";
import { swapCards } from "./swap.js";
import { allCells, isUnheard, smartBoards } from "./values.js";
import { control } from "./widgets.js";

const root = document.documentElement;
const details = document.getElementById("module");

function draw() {
  const { status, stale } = state;
  root.classList.toggle("stale", Boolean(stale));
  document.title = status ? `${stale ? "Stale: " : ""}${status.pack} · modular-bms` : "modular-bms";
  patch(document.getElementById("app"), bar(status), h("div", { id: "stale", role: "alert" }, stale && staleness()),
    status && h("main",
      summary(status),
      h("div.column.wide", stringsCard(status), cellsCard(status), healthCard(status), plotsCard(status)),
      h("div.column", state.demo && demoCard(status), h("div.swaps", swapCards(status)), faultsCard(status), eventsCard(status))));

  const module = status?.modules[state.module - 1];
  patch(details, module && moduleDetails(status, module));
  if (Boolean(module) !== details.open) module ? details.showModal() : details.close();
}

function staleness() {
  const since = state.status && ` What you see is from ${new Date(state.heardMs).toLocaleString()}, and may no longer be true.`;
  return [h("strong", state.stale), since];
}

function bar(status) {
  const order = (action, kind) => control(wording(action)[0], () => command(action), kind);
  return h("header.bar",
    h("img", { src: "icon.svg", alt: "" }),
    h("div.name", h("h1", status?.pack ?? "modular-bms"), status && h("small", describe(status))),
    status && h("span.pill", { id: "state", class: condition(status)[1] }, condition(status)[0]),
    h("div.buttons",
      status && (status.connect_wanted ? order("disconnect") : order("connect", "primary")),
      h("button.button", { onclick: flipTheme, title: "Light or dark", "aria-label": "Light or dark" }, h("i.theme"))));
}

function describe(status) {
  const { modules, strings } = status, cells = allCells(status, "cells_v").length;
  const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
  return [strings.length > 1 && count(strings.length, "string"), count(modules.length, "module"), count(cells, "cell")]
    .filter(Boolean).join(" · ");
}

function condition(status) {
  if (state.stale) return ["Unknown", ""];
  if (status.watch_only) return ["Watching only", ""];
  if (smartBoards(status).length) return conditionOfBoards(status);
  const [words, tone] = conditionOfContactors(status);
  return [status.contactors_are_assumed ? `${words} (assumed)` : words, tone];
}

function conditionOfBoards(status) {
  const boards = smartBoards(status), unheard = boards.filter(isUnheard).length;
  const off = boards.filter((board) => !(board.charge_on && board.discharge_on)).length;
  if (unheard) return [`${unheard} of ${boards.length} boards not heard`, "error"];
  if (!status.connected) return ["MOSFETs off", "alert"];
  if (!status.connect_wanted) return ["Limits at 0 A, terminals live", "alert"];
  return off ? [`A MOSFET is off in ${off} of ${boards.length} strings`, "alert"] : ["Connected", "good"];
}

function conditionOfContactors(status) {
  const out = status.modules.filter((module) => module.switch === "bypassed").length;
  const closed = status.strings.filter((string) => string.state === "closed").length;
  if (closed && closed < status.strings.length) return [`${closed} of ${status.strings.length} strings connected`, "alert"];
  if (status.connected) return [out ? `Connected, ${out} bypassed` : "Connected", "good"];
  if (status.strings.some((string) => string.state !== "open")) return [status.connect_wanted ? "Connecting" : "Disconnecting", "alert"];
  const faulty = status.faults.some((fault) => fault.severity === "error");
  const waiting = status.inverter?.permits_connection === false ? "Waiting for the inverter" : "Waiting to connect";
  return faulty ? ["Disconnected, with a fault", "error"] : [status.connect_wanted ? waiting : "Disconnected", "alert"];
}

function flipTheme() {
  root.dataset.theme = localStorage.theme = root.dataset.theme === "dark" ? "light" : "dark";
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => (root.dataset.theme = localStorage.theme ?? (prefersDark.matches ? "dark" : "light"));
prefersDark.onchange();
details.onclose = () => details.open || set({ module: null });
details.onclick = (event) => event.target === details && set({ module: null });
addEventListener("hashchange", takeToken);
takeToken();
onChange(draw);
set();
follow(extendPlots);
