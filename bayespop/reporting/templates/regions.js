// The table, charts and map of regions. reporting/regions.py describes the data.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const { years, pastYears, regions } = JSON.parse(byId("regions-data").textContent);
  const number = (value) => value.toLocaleString("en");
  const change = ({ fan }) => 100 * (fan[0].at(-1) / Math.max(fan[0][0], 1) - 1);
  const BLUE = "#0072b2", ORANGE = "#d55e00", INK = "#222";

  function add(parent, tag, attributes, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }
  const label = (svg, x, y, anchor, text) => add(svg, "text", { x, y, "text-anchor": anchor, "font-size": 12 }, text);

  function ticks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 3 || 1));
    const step = power * [5, 2, 1].find((multiple) => multiple * power <= (high - low) / 3 || multiple === 1);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  }

  function drawFan({ past, fan }) {
    const svg = byId("region-fan"), all = [...past, ...fan.flat()];
    const [low, high] = [Math.min(...all), Math.max(...all) + 1];
    const x = (year) => 75 + (355 * (year - pastYears[0])) / (years.at(-1) - pastYears[0]);
    const y = (people) => 275 - (265 * (people - low)) / (high - low);
    const line = (at, values) => values.map((people, i) => `${x(at[i])},${y(people)}`);
    svg.replaceChildren();
    for (const people of ticks(low, high)) {
      add(svg, "path", { d: `M75 ${y(people)}h355`, stroke: "#e6e6e6" });
      label(svg, 70, y(people) + 4, "end", number(people));
    }
    for (const year of ticks(pastYears[0], years.at(-1))) label(svg, x(year), 293, "middle", year);
    const [median, ...bounds] = fan.map((values) => line(years, values));
    for (const [a, b] of [bounds.slice(0, 2), bounds.slice(2)]) {
      add(svg, "polygon", { points: [...a, ...b.reverse()].join(" "), fill: BLUE, opacity: 0.2 });
    }
    add(svg, "polyline", { points: median.join(" "), fill: "none", stroke: BLUE, "stroke-width": 2 });
    add(svg, "polyline", { points: line(pastYears, past).join(" "), fill: "none", stroke: INK });
  }

  function drawPyramid({ first, pyramid }) {
    const svg = byId("region-pyramid"), widest = Math.max(1, ...first.flat(), ...pyramid.flat(2));
    const y = (group) => 268 - 15 * group;
    svg.replaceChildren();
    [[1, ORANGE, "women"], [-1, BLUE, "men"]].forEach(([side, colour, name], sex) => {
      const x = (people) => 238 + (side * 195 * people) / widest, [median, low, high] = pyramid[sex];
      median.forEach((people, group) => {
        add(svg, "path", { d: `M238 ${y(group)}H${x(people)}`, stroke: colour, "stroke-width": 13, opacity: 0.35 });
        add(svg, "path", { d: `M${x(low[group])} ${y(group)}H${x(high[group])}`, stroke: colour, "stroke-width": 3 });
        add(svg, "path", { d: `M${x(first[sex][group])} ${y(group) - 6}v12`, stroke: INK });
      });
      label(svg, x(widest), 14, sex ? "start" : "end", name);
      const people = ticks(0, widest).at(-2);
      label(svg, x(people), 293, "middle", number(people));
    });
    for (let group = 0; group < 18; group += 4) label(svg, 38, y(group) + 4, "end", `${5 * group}-${5 * group + 4}`);
  }

  function show(region) {
    byId("region-name").textContent = region.name;
    drawFan(region);
    drawPyramid(region);
  }

  const keys = [(r) => r.name, (r) => r.fan[0][0], (r) => r.fan[0].at(-1), (r) => r.fan[2].at(-1), change, (r) => r.shrinks];
  function fill(column, sign) {
    const key = keys[column], body = byId("regions").tBodies[0];
    const order = (a, b) => sign * (column ? key(a) - key(b) : a.name.localeCompare(b.name));
    body.replaceChildren();
    for (const region of [...regions].sort(order)) {
      const row = body.insertRow(), [median, low, high] = supported(region.fan.map((values) => values.at(-1)));
      add(add(row, "th", {}), "button", {}, region.name).addEventListener("click", () => show(region));
      const cells = [number(region.fan[0][0]), median, `${low} to ${high}`, `${Math.round(change(region)) + 0}%`, `${region.shrinks}%`];
      for (const text of cells) row.insertCell().textContent = text;
    }
  }

  byId("regions").querySelectorAll("thead button").forEach((button, column) => {
    let sign = column ? 1 : -1;
    button.addEventListener("click", () => fill(column, (sign = -sign)));
  });
  for (const region of regions.filter((one) => one.outline)) {
    const percent = change(region), depth = Math.min(Math.abs(percent) / 40, 1);
    const style = { fill: percent > 0 ? BLUE : ORANGE, "fill-opacity": depth, "fill-rule": "evenodd", stroke: "#555" };
    const path = add(byId("region-map"), "path", { d: region.outline, ...style });
    add(path, "title", {}, `${region.name}: ${Math.round(percent)}%`);
    path.addEventListener("click", () => show(region));
  }
  fill(0, 1);
  show(regions[0]);
})();
