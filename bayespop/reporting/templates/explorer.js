// The pyramid, the age-range picker and the tables by age. reporting/explorer.py describes the data.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("explorer").textContent);
  const number = (value) => value.toLocaleString("en");

  // Gives the median, the 80% bounds and the 95% bounds, each by age.
  function unpack(packed) {
    const [median, ...rest] = packed.map((steps) => {
      let sum = 0;
      return steps.map((step) => (sum += step));
    });
    return [median, ...rest.map((bound) => bound.map((value, i) => value + median[i]))];
  }

  const pyramids = data.pyramids.map((sexes) => sexes.map(unpack));
  const widest = Math.max(1, ...pyramids.flat().map((bounds) => Math.max(...bounds[4])));
  const CENTRE = 232, HALF = 195, BOTTOM = 395, HEIGHT = 385;
  const x = (people, side) => CENTRE + (side * HALF * people) / widest;
  const y = (age) => BOTTOM - (HEIGHT * age) / 100;

  function draw(tag, attributes, text = "") {
    const svg = byId("pyramid"), element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    svg.append(element);
  }

  function drawAxes() {
    for (let age = 0; age <= 100; age += 20) {
      draw("path", { d: `M${CENTRE - HALF} ${y(age)}h${2 * HALF}`, stroke: "#e6e6e6" });
      draw("text", { x: 32, y: y(age) + 4, "text-anchor": "end" }, age === 100 ? "100+" : age);
    }
    const power = 10 ** Math.floor(Math.log10(widest / 2));
    const step = power * [5, 2, 1].find((multiple) => multiple * power <= widest / 2);
    const [unit, word] = step >= 1e6 ? [1e6, " (millions)"] : step >= 1e3 ? [1e3, " (thousands)"] : [1, ""];
    for (let people = 0; people <= widest; people += step) {
      for (const side of people ? [-1, 1] : [1]) {
        const at = x(people, side);
        draw("path", { d: `M${at} ${BOTTOM}v${-HEIGHT}`, stroke: people ? "#e6e6e6" : "#222" });
        draw("text", { x: at, y: BOTTOM + 17, "text-anchor": "middle" }, number(people / unit));
      }
    }
    draw("text", { x: CENTRE, y: BOTTOM + 38, "text-anchor": "middle" }, `people at each age${word}`);
    draw("text", { x: 32, y: y(90) + 4, "text-anchor": "end" }, "age");
    draw("text", { x: CENTRE - HALF + 8, y: y(94) }, "men");
    draw("text", { x: CENTRE + HALF - 8, y: y(94), "text-anchor": "end" }, "women");
  }

  function drawPyramid() {
    const year = byId("pyramid-year").valueAsNumber;
    byId("pyramid-label").textContent = year;
    byId("pyramid").replaceChildren();
    drawAxes();
    [[1, "#d55e00"], [-1, "#0072b2"]].forEach(([side, colour], sex) => {
      const line = (values) => values.map((people, age) => `${x(people, side)},${y(age)}`);
      const [median, ...bounds] = pyramids[year - data.years[0]][sex].map(line);
      for (const [low, high] of [bounds.slice(0, 2), bounds.slice(2)]) {
        draw("polygon", { points: [...low, ...high.reverse()].join(" "), fill: colour, opacity: 0.2 });
      }
      draw("polyline", { points: line(pyramids[0][sex][0]).join(" "), fill: "none", stroke: "#222" });
      draw("polyline", { points: median.join(" "), fill: "none", stroke: colour, "stroke-width": 2 });
    });
  }

  function fillRange() {
    const [first, last] = ["first-age", "last-age"].map((id) => byId(id).valueAsNumber);
    const body = byId("range").tBodies[0], group = byId("sex").selectedIndex;
    body.replaceChildren();
    if (!(Number.isInteger(first) && Number.isInteger(last) && 0 <= first && first <= last && last <= 100)) {
      byId("range-label").textContent = "Choose whole ages from 0 to 100, the lower first.";
      return;
    }
    const ages = last === 100 ? `${first} and over` : first === last ? first : `${first} to ${last}`;
    let today = 0;
    for (const sex of group ? [group - 1] : [0, 1]) {
      for (let age = first; age <= last; age++) today += pyramids[0][sex][0][age];
    }
    byId("range-label").textContent =
      `${["People", "Women", "Men"][group]} aged ${ages}: ${number(today)} in ${data.years[0]}.`;
    data.pickerYears.forEach((year, i) => {
      const [median, a, b, c, d] = supported(unpack(data.ranges[i][group][first]).map((q) => q[last - first]));
      const row = body.insertRow();
      row.appendChild(document.createElement("th")).textContent = year;
      for (const text of [median, `${a} to ${b}`, `${c} to ${d}`]) row.insertCell().textContent = text;
    });
  }

  const byAge = JSON.parse(byId("by-age-data").textContent);
  function fillByAge() {
    const sexes = byAge[byId("by-age-measure").value][byId("by-age-year").selectedIndex];
    const body = byId("by-age").tBodies[0], sex = byId("by-age-sex");
    sex.disabled = sexes.length === 1;
    if (sex.disabled) sex.selectedIndex = 0;
    body.replaceChildren();
    for (const [ages, ...cells] of sexes[sex.selectedIndex]) {
      const row = body.insertRow();
      row.appendChild(document.createElement("th")).textContent = ages;
      for (const text of cells) row.insertCell().textContent = text;
    }
  }

  for (const part of ["measure", "year", "sex"]) byId(`by-age-${part}`).addEventListener("input", fillByAge);
  fillByAge();
  byId("pyramid-year").addEventListener("input", drawPyramid);
  for (const id of ["first-age", "last-age", "sex"]) byId(id).addEventListener("input", fillRange);
  drawPyramid();
  fillRange();
})();
