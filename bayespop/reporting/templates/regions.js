// The table and the map of regions, groups or countries. reporting/regions.py describes the data.
const FIRST_ROWS = 25;
const placeOf = new Map(data.places.map((place) => [place.key, place]));

function showRegions(chosen, choice) {
  const table = byId("regions"), year = choice["regions-year"], kind = choice["regions-kind"], { column, sign } = choice.sort;
  const [one, several] = kind === "unit" ? data.words : ["larger area", "larger areas"];
  const head = [capital(one), data.firstYear, year, "Change", "Chance that it shrinks"];
  const value = (place) => [0, place.first, place.rows[year].bounds[0], place.rows[year].change, place.rows[year].shrinks][column];
  const places = data.overview.filter((place) => place.kind === kind)
    .sort((a, b) => sign * (column ? value(a) - value(b) : a.name.localeCompare(b.name)));
  fill(table, {
    caption: `Population by ${one}: ${whole.name}, ${data.firstYear} and ${year}, both sexes. Median and 80% interval, and the median change.`,
    head: table.tHead.rows.length ? null : head.map(() => ""),
    rows: places.map(({ first, rows }) => ["", number(first), cell(rows[year].bounds), ...rows[year].texts]),
    file: `${several} ${year}`,
    columns: ["place", "code", "measure", "year", ...STATISTICS, `population_${data.firstYear}`, "change_per_cent", "p_shrinks"],
    records: places.map(({ name, key, first, rows: { [year]: row } }) =>
      [name, key, "Population", +year, ...row.bounds, first, row.change, row.shrinks]),
  });
  [...table.tHead.rows[0].cells].forEach((heading, at) => {
    const button = heading.firstChild ?? add(heading, "button");
    button.textContent = head[at];
    button.onclick = () => choose({ sort: { column: at, sign: at === column ? -sign : at ? -1 : 1 } });
    heading.ariaSort = at === column ? (sign > 0 ? "ascending" : "descending") : null;
  });
  let shown = 0;
  places.forEach((place, at) => {
    const row = table.tBodies[0].rows[at], name = add(row.cells[0], placeOf.has(place.key) ? "button" : "span", {}, place.name);
    if (placeOf.has(place.key)) name.onclick = () => turnTo(place.key);
    if (place.key === chosen.key) row.ariaCurrent = "true";
    if (choice.allRows || at < FIRST_ROWS || place.key === chosen.key) shown++;
    else row.className = "in-print";
  });
  const more = byId("regions-more");
  more.hidden = places.length <= FIRST_ROWS;
  more.firstChild.textContent = `${shown} of the ${places.length} ${several} are shown.`;
  more.lastChild.textContent = choice.allRows ? `Show the first ${FIRST_ROWS}` : "Show all";
  more.lastChild.onclick = () => choose({ allRows: !choice.allRows });
  if (byId("region-map")) drawMap(byId("region-map"), chosen, year);
}

function drawMap(svg, chosen, year) {
  svg.replaceChildren();
  const isChosen = (place) => place.key === chosen.key;
  // The chosen outline comes last, or its neighbours would cover it.
  for (const place of data.overview.filter((one) => one.outline).sort((a, b) => isChosen(a) - isChosen(b))) {
    const { change, texts } = place.rows[year], depth = Math.min(Math.abs(change) / 40, 1);
    const style = { fill: change > 0 ? BLUE : RED, "fill-opacity": depth, "fill-rule": "evenodd", stroke: "#555" };
    const path = add(svg, "path", { d: place.outline, ...style, ...(isChosen(place) && { class: "chosen" }) });
    add(path, "title", {}, `${place.name}: ${texts[0]}`);
    if (placeOf.has(place.key)) path.onclick = () => turnTo(place.key);
  }
  const { x, y, width, height } = svg.getBBox();
  svg.setAttribute("viewBox", [x - 3, y - 3, width + 6, height + 6].join(" "));
  svg.setAttribute("width", width + 6);
  byId("map-note").textContent = `Median change of the population from ${data.firstYear} to ${year}.`;
}
