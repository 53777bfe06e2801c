// All that the page knows. Any change draws it again, at most once a frame.

export const state = {
  status: null, // the latest, however old
  stale: "Waiting for the gateway.", // why the status cannot be trusted, or null
  heardMs: 0,
  demo: false,
  events: [],
  faultLabels: null, // by name, once the master has given them
  health: null, // in full, fetched after each of the master's reviews
  measure: null, // what the health card's bars show, once the user has chosen
  onlyTrouble: false,
  quantity: "cells_v",
  module: null, // whose details are open
  target: 2, // the module that the demo's faults go to
  plot: { range: "live", module: 0, data: null, problem: null, pointer: null },
};

let draw = null;
let due = false;

export function onChange(listener) {
  draw = listener;
}

export function set(changes = {}) {
  Object.assign(state, changes);
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    draw();
  });
}
