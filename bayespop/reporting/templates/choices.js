// The reader's choices are one object, kept in the browser's history. The controls and the tables
// are both set from it, so Back and a reload cannot part them.
const CONTROLS = {
  place: data.opensOn, "pyramid-year": data.year, "first-age": 6, "last-age": 12, sex: "both",
  "by-age-measure": byId("by-age-measure").options[0].value, "by-age-year": data.year,
  "regions-year": data.year, "regions-kind": "unit",
};
const OPENING = { ...CONTROLS, sort: { column: 0, sign: 1 }, allRows: false };
let choice = OPENING, placeShown = whole;

function showPlace(place) {
  const isWhole = place === whole;
  document.title = document.querySelector("h1").textContent = data.title + (isWhole ? "" : ` – ${place.name}`);
  for (const name of document.querySelectorAll(".place-name")) name.textContent = place.name;
  for (const part of document.querySelectorAll("[data-of]")) part.hidden = (part.dataset.of === "whole") !== isWhole;
  if (isWhole) return;
  const findings = byId("part-findings"), { population: [lead, ...rest], opening, clauses } = place.findings;
  findings.replaceChildren();
  add(findings, "p", { class: "lead" }, lead);
  for (const text of [rest.join(" "), opening]) add(findings, "p", {}, text);
  const list = add(findings, "ul");
  clauses.forEach((text, i) => add(list, "li", {}, text + (i + 1 < clauses.length ? ";" : ".")));
  for (const part of document.querySelectorAll("[data-measures]")) {
    const { key, derived, measures } = part.dataset, names = JSON.parse(measures).filter((name) => place.series[name]);
    if (derived) part.firstElementChild.textContent = place.derived[derived].join(" ") || `This is not forecast for ${place.name} alone.`;
    part.querySelector(".table").hidden = !names.length;
    fillMeasures(part.querySelector("table"), place, key, names);
    drawFans(part.querySelector(".panels"), place, names);
  }
}

function show() {
  const place = placeOf.get(choice.place);
  for (const id of Object.keys(CONTROLS)) {
    if (byId(id) && byId(id).value !== `${choice[id]}`) byId(id).value = choice[id];
  }
  if (place !== placeShown) showPlace((placeShown = place));
  if (place.ages) showPyramid(place, choice), showRange(place, choice);
  showByAge(place, choice);
  if (data.overview.length) showRegions(place, choice);
}

// Another place is a step for Back to undo. Other choices belong to the step that they are made in.
function choose(changes) {
  const isStep = "place" in changes && changes.place !== choice.place;
  choice = { ...choice, ...changes };
  show();
  // Safari refuses more than 100 changes in ten seconds, which a slider can make.
  try {
    history[isStep ? "pushState" : "replaceState"](choice, "");
  } catch {}
}

function turnTo(place) {
  choose({ place });
  byId("findings").scrollIntoView();
}

// A link within the page makes a step that has no choices yet. A page that was written again may lack those kept.
function restore() {
  const kept = history.state ?? choice, offered = (id) => !byId(id) || [...byId(id).options].some(({ value }) => value === `${kept[id]}`);
  choice = ["place", "by-age-measure", "regions-year"].every(offered) && placeOf.has(kept.place) ? kept : OPENING;
  choose({});
}

for (const id of Object.keys(CONTROLS)) byId(id)?.addEventListener("input", ({ target }) => choose({ [id]: target.value }));
byId("pyramid-years")?.addEventListener("input", ({ target }) => choose({ "pyramid-year": target.value }));
for (const event of ["popstate", "pageshow"]) addEventListener(event, restore);
restore();
