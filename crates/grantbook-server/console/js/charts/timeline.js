// A picture of access over time: a lane for the plans, and one for each feature.

import { h, svg } from "../dom.js";
import { DAY_MS, clock, date, day, moment, value } from "../format.js";

/** @typedef {{ from: number, to: number, label: string }} Span */

const LANE_PX = 26;
const FUTURE_MS = 92 * DAY_MS;
const TICKS = [0, 25, 50, 75, 100];

/** @param {Api.Change[]} changes Oldest first, and at least one. @param {number} now */
export function timeline(changes, now) {
  const times = [...changes.map((change) => Date.parse(change.at)), now];
  const first = Math.min(...times);
  // An end that is years away is left off, or it would squeeze the past into a sliver.
  const last = Math.min(Math.max(...times), now + Math.max(now - first, FUTURE_MS));
  // Room after the last change, to show what holds from then on.
  const end = last + Math.max((last - first) / 12, DAY_MS / 4);
  const percent = (/** @type {number} */ at) => ((Math.min(at, end) - first) / (end - first)) * 100;
  const present = `${percent(now)}%`;

  /** @param {string} name @param {Span[]} spans */
  function lane(name, spans, kind = "") {
    const told = spans.map(
      ({ from, to, label }) => `${label || name}: from ${moment(from)}${to === Infinity ? "" : ` until ${moment(to)}`}`,
    );
    const bars = spans.map(({ from, to, label }, index) =>
      // Its own <svg> cuts off a label that is longer than the bar.
      svg(
        "svg",
        {
          class: `span ${kind}`,
          x: `${percent(from)}%`,
          y: 2,
          width: `${percent(to) - percent(from)}%`,
          height: LANE_PX - 4,
        },
        svg("title", {}, told[index]),
        svg("rect", { width: "100%", height: "100%", rx: 5 }),
        percent(to) - percent(from) > 6 &&
          svg("text", { x: 8, y: 15, class: percent(to) - percent(from) < 24 && "minor" }, label),
      ),
    );
    return [
      h("span", { class: !kind && "muted", title: name }, name),
      svg(
        "svg",
        { width: "100%", height: LANE_PX, role: "img", "aria-label": told.join("; ") || "None" },
        TICKS.map((x) => svg("line", { x1: `${x}%`, x2: `${x}%`, y2: LANE_PX })),
        bars,
        svg("rect", { class: "future", x: present, width: `${100 - percent(now)}%`, height: LANE_PX }),
        svg("line", { class: "now", x1: present, x2: present, y2: LANE_PX }),
      ),
    ];
  }

  /** @param {number} x */
  function tick(x) {
    const at = first + ((end - first) * x) / 100;
    const text = end - first < 4 * DAY_MS ? `${day(at)} ${clock(at)}` : date(at);
    const anchor = x === 0 ? "start" : x === 100 ? "end" : "middle";
    return svg("text", { x: `${x}%`, y: 17, "text-anchor": anchor, class: anchor === "middle" && "minor" }, text);
  }

  const features = [...new Set(changes.flatMap((change) => Object.keys(change.entitlements)))].toSorted();
  const held = (/** @type {string} */ name) =>
    spansOf(changes, ({ entitlements }) =>
      Object.hasOwn(entitlements, name) ? value(entitlements[name] ?? null) : null,
    );
  return h(
    "figure",
    { class: "chart timeline pad" },
    margin(svg("text", { class: "now", x: present, y: 12, "text-anchor": "middle" }, "Now")),
    lane(
      "Plan",
      spansOf(changes, ({ plans }) => plans.join(" + ") || null),
      "plan",
    ),
    features.flatMap((name) => lane(name, held(name))),
    margin(...TICKS.map(tick)),
  );
}

/** @param {Node[]} labels */
function margin(...labels) {
  return [h("span"), svg("svg", { width: "100%", height: 20, "aria-hidden": "true" }, labels)];
}

/**
 * The stretches over which a label stays the same.
 * @param {Api.Change[]} changes
 * @param {(change: Api.Change) => string | null} labelOf
 */
function spansOf(changes, labelOf) {
  /** @type {Span[]} */
  const spans = [];
  for (const change of changes) {
    const [at, label] = [Date.parse(change.at), labelOf(change)];
    const open = spans.at(-1)?.to === Infinity ? spans.at(-1) : undefined;
    if (open?.label === label) continue;
    if (open) open.to = at;
    if (label !== null) spans.push({ from: at, to: Infinity, label });
  }
  return spans;
}
