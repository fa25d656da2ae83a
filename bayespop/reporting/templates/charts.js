// Fans and pyramids, in the style of reporting/style.py.
const BLUE = "#0072b2", RED = "#d55e00", INK = "#222", GRID = "#e6e6e6";
const label = (svg, x, y, anchor, text, more = {}) => add(svg, "text", { x, y, "text-anchor": anchor, ...more }, text);

function ticks(low, high, least = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = Math.max(least, power * ([5, 2].find((multiple) => multiple * power <= (high - low) / 3) ?? 1));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step + 0);
}

function roundUnit(reach) {
  return [[1e9, " (billions)"], [1e6, " (millions)"], [1e3, " (thousands)"]].find(([unit]) => reach >= 2 * unit) ?? [1, ""];
}

// `lines` are the points of the five statistics.
function shade(svg, [median, ...bounds], colour) {
  for (const [low, high] of [bounds.slice(0, 2), bounds.slice(2)]) {
    add(svg, "polygon", { points: [...low, ...[...high].reverse()].join(" "), fill: colour, opacity: 0.18 });
  }
  add(svg, "polyline", { points: median.join(" "), fill: "none", stroke: colour, "stroke-width": 2, class: "median" });
}

// Each of `lines` is a series, its colour and its name.
function drawFan(parent, title, { units, note }, lines) {
  const values = lines.flatMap(([one]) => [...one.past, ...one.bounds.flat()]).filter((value) => value !== null);
  if (!values.length) return;
  const years = lines.flatMap(([one]) => [...one.pastYears, ...one.years]);
  const svg = add(parent, "svg", { viewBox: "0 0 446 312", role: "img", "aria-label": `${title}: ${units} by year` });
  const [first, last, least, most] = [years, values].flatMap((all) => [Math.min(...all), Math.max(...all)]);
  const margin = (most - least) / 25 || 1, low = least - margin, high = most + margin;
  const [unit, word] = roundUnit(Math.max(-low, high));
  const x = (year) => 64 + (364 * (year - first)) / (last - first);
  const y = (value) => 286 - (246 * (value - low)) / (high - low);
  const fitted = (text, letters) => (text.length > letters ? { textLength: 440, lengthAdjust: "spacingAndGlyphs" } : {});
  label(svg, 2, 14, "start", title, { "font-weight": "bold", ...fitted(title, 54) });
  note ||= data.note;
  label(svg, 2, 29, "start", note.toUpperCase(), { class: "note", ...fitted(note, 64) });
  label(svg, -163, 12, "middle", units + word, { transform: "rotate(-90)" });
  for (const value of ticks(low, high)) {
    add(svg, "path", { d: `M64 ${y(value)}h364`, stroke: GRID });
    label(svg, 59, y(value) + 4, "end", number(value / unit));
  }
  for (const year of ticks(first, last, 1)) {
    add(svg, "path", { d: `M${x(year)} 40v246`, stroke: GRID });
    label(svg, x(year), 304, "middle", year);
  }
  add(svg, "path", { d: "M64 40v246h364", fill: "none", stroke: INK });
  lines.forEach(([one, colour, name], i) => {
    const rows = one.bounds.map((row, at) => [one.years[at], row]).filter(([, row]) => row[0] !== null);
    shade(svg, STATISTICS.map((_, k) => rows.map(([year, row]) => `${x(year)},${y(row[k])}`)), colour);
    if (rows.length <= one.years.at(-1) - one.years[0]) {
      for (const [year, [median]] of rows) add(svg, "circle", { cx: x(year), cy: y(median), r: 3, fill: colour });
    }
    // A year after a gap starts a new line, which may be a dot.
    const d = one.pastYears.map((year, at) => `${one.pastYears[at - 1] === year - 1 ? "L" : "M"}${x(year)} ${y(one.past[at])}h0`);
    add(svg, "path", { d: d.join(""), fill: "none", stroke: INK, "stroke-width": 1.8, "stroke-linecap": "round" });
    label(svg, 74, 56 + 16 * i, "start", name ?? "", { style: `fill: ${colour}` });
  });
}

function drawFans(parent, place, names) {
  parent.replaceChildren();
  for (const name of names.filter((one) => one !== "e0_male")) {
    const measure = data.measures[name], { series } = place;
    if (name !== "e0_female") drawFan(parent, `${measure.title}: ${place.name}`, measure, [[series[name], BLUE]]);
    else drawFan(parent, `Life expectancy: ${place.name}`, measure, [[series[name], RED, "women"], [series.e0_male, BLUE, "men"]]);
  }
}

// `pyramids` are by year, sex, statistic and band. A band's people are spread over its ages.
function drawPyramid(svg, starts, pyramids, row) {
  const CENTRE = 232, HALF = 195, BOTTOM = 395, HEIGHT = 385;
  const widths = starts.map((start, band) => (starts[band + 1] ?? 101) - start);
  const widest = Math.max(1, ...pyramids.flat().map((bounds) => Math.max(...bounds[4].map((people, band) => people / widths[band]))));
  const x = (people, side) => CENTRE + (side * HALF * people) / widest, y = (age) => BOTTOM - (HEIGHT * age) / 100;
  const [unit, word] = roundUnit(widest);
  svg.replaceChildren();
  for (let age = 0; age <= 100; age += 20) {
    add(svg, "path", { d: `M${CENTRE - HALF} ${y(age)}h${2 * HALF}`, stroke: GRID });
    label(svg, 32, y(age) + 4, "end", age === 100 ? "100+" : age);
  }
  const marks = ticks(0, widest);
  for (const people of marks.filter((_, i) => marks.length < 6 || i % 2 === 0)) {
    for (const side of people ? [-1, 1] : [1]) {
      add(svg, "path", { d: `M${x(people, side)} ${BOTTOM}v${-HEIGHT}`, stroke: people ? GRID : INK });
      label(svg, x(people, side), BOTTOM + 17, "middle", number(people / unit));
    }
  }
  label(svg, CENTRE, BOTTOM + 38, "middle", `people at each age${word}`);
  label(svg, 32, y(90) + 4, "end", "age");
  label(svg, CENTRE - HALF + 8, y(94), "start", "men");
  label(svg, CENTRE + HALF - 8, y(94), "end", "women");
  [[1, RED], [-1, BLUE]].forEach(([side, colour], sex) => {
    const ages = (band) => (starts.length > 100 ? [band] : [starts[band], Math.min(starts[band] + widths[band], 100)]);
    const line = (values) => values.flatMap((people, band) => ages(band).map((age) => `${x(people / widths[band], side)},${y(age)}`));
    add(svg, "polyline", { points: line(pyramids[0][sex][0]).join(" "), fill: "none", stroke: INK });
    shade(svg, pyramids[row][sex].map(line), colour);
  });
}
