// The pyramid, the age-range picker and the tables by age, of the chosen place.
function unpack(packed) {
  const [median, ...rest] = packed.map((steps) => {
    let sum = 0;
    return steps.map((step) => (sum += step));
  });
  return [median, ...rest.map((bound) => bound.map((value, i) => value + median[i]))];
}
const pyramidsOf = (ages) => (ages.unpacked ??= ages.pyramids.map((sexes) => sexes.map(unpack)));
const agesInWords = (first, last) => (last === 100 ? `${first} and over` : first === last ? `${first}` : `${first} to ${last}`);

function showPyramid(place, choice) {
  const { ages } = place, year = nearest(ages.years, +choice["pyramid-year"]);
  byId("pyramid-label").textContent = year;
  if (place !== whole) offer(byId("pyramid-years"), ages.years, year);
  drawPyramid(byId("pyramid"), ages.starts, pyramidsOf(ages), ages.years.indexOf(year));
  byId("pyramid-note").textContent =
    `${place.name} on ${data.day} ${year}: the median, the 80% and 95% intervals, and in black ${ages.years[0]}.` +
    (ages.starts.length > 100 ? "" : " Each group of ages is spread evenly over its years.");
}

function showRange(place, choice) {
  const { ages } = place, { starts } = ages, table = byId("range"), note = byId("range-label");
  const [from, to] = [choice["first-age"], choice["last-age"]].map((text) => (text === "" ? NaN : +text));
  const bySex = ages.ranges[0].length > 1, sex = bySex ? choice.sex : "both", group = Object.keys(SEXES).indexOf(sex);
  Object.assign(byId("sex"), { value: sex, disabled: !bySex });
  if (!(Number.isInteger(from) && Number.isInteger(to) && 0 <= from && from <= to && to <= 100)) {
    note.textContent = "Choose whole ages from 0 to 100, the lower first.";
    return fill(table, { caption: "", head: [], rows: [], file: "", columns: [], records: [] });
  }
  const [low, high] = [from, to].map((age) => starts.findLastIndex((start) => start <= age));
  const [first, last] = [starts[low], (starts[high + 1] ?? 101) - 1];
  const who = `${["People", "Women", "Men"][group]} aged ${agesInWords(first, last)}`;
  let today = 0;
  for (const [median] of pyramidsOf(ages)[0].filter((_, own) => !group || own === group - 1)) {
    for (let band = low; band <= high; band++) today += median[band];
  }
  note.textContent = `${who} in ${place.name}: ${number(today)} in ${ages.years[0]}.`;
  if (first !== from || last !== to || !bySex) {
    add(note, "span", { class: "aside" },
      (first !== from || last !== to ? ` You chose ${agesInWords(from, to)}, which is widened to whole groups of ages.` : "") +
      (bySex ? "" : " The sexes are together here.") + ` ${ownPage(place)}`);
  }
  const bounds = ages.pickerYears.map((_, i) => unpack(ages.ranges[i][group][low]).map((q) => q[high - low]));
  fill(table, {
    caption: `${who}: ${place.name}, ${SEXES[sex]}, on ${data.day} of ${[...new Set([ages.pickerYears[0], ages.pickerYears.at(-1)])].join(" to ")}.`,
    head: ["Year", "Median", "80%", "95%"],
    rows: ages.pickerYears.map((year, i) => [year, ...supported(bounds[i])]),
    file: `${who} ${place.name}`,
    columns: ["place", "measure", "year", "sex", "first_age", "last_age", ...STATISTICS],
    records: ages.pickerYears.map((year, i) => [place.name, "Population", year, sex, first, last, ...bounds[i]]),
  });
  table.tBodies[0].rows[ages.pickerYears.indexOf(data.year)].classList.add("headline");
}

const ownPage = (place) => `The command "bayespop report --region" makes a page of ${place.name} alone, by single ages.`;

// In five-year groups, as far as the place has them, and as explorer.py's tables by age.
function populationByAge({ starts, pickerYears, ranges }) {
  const firsts = starts.flatMap((age, band) => (age % 5 ? [] : [band]));
  const spans = [...firsts.map((band, i) => [band, (firsts[i + 1] ?? starts.length) - 1]), [0, starts.length - 1]];
  return {
    years: pickerYears, decimals: 0, sexes: Object.keys(SEXES).slice(0, ranges[0].length),
    ages: [...spans.slice(0, -1).map(([low, high]) => [starts[low], (starts[high + 1] ?? 101) - 1]), null],
    values: ranges.map((year) => spans.map(([low, high]) => year.map((sex) => unpack(sex[low]).map((q) => q[high - low])))),
  };
}

function showByAge(chosen, choice) {
  if (chosen.ages) chosen.byAge.Population ??= populationByAge(chosen.ages);
  const measure = choice["by-age-measure"], place = chosen.byAge[measure] ? chosen : whole;
  const { years, ages, sexes, values, decimals } = place.byAge[measure];
  const year = nearest(years, +choice["by-age-year"]), cells = values[years.indexOf(year)];
  offer(byId("by-age-year"), years, year);
  Object.assign(byId("by-age-note"), {
    hidden: place === chosen,
    textContent: `This table is for ${whole.name} as a whole. The page has none for ${chosen.name} alone.` +
      (data.places.length > 2 ? ` Try "bayespop report --region".` : ""),
  });
  const span = ([first, last]) => (last === 100 ? `${first}+` : last > first ? `${first}-${last}` : `${first}`);
  fill(byId("by-age"), {
    caption: `${measure}: ${place.name}, ${year}, ${sexes.map((sex) => SEXES[sex]).join(", ").replace(/, (\w+)$/, " and $1")}. Median and 80% interval.`,
    head: ["Age", ...sexes.map((sex) => capital(SEXES[sex]))],
    rows: ages.map((own, row) => [own ? span(own) : "All ages", ...cells[row].map((bounds) => cell(bounds, decimals))]),
    file: `${measure} ${place.name} ${year}`,
    columns: ["place", "measure", "year", "sex", "first_age", "last_age", ...STATISTICS],
    records: ages.flatMap((own, row) => sexes.map((sex, i) =>
      [place.name, measure, year, sex, (own ?? ages[0])[0], (own ?? ages.at(-2)).at(-1), ...cells[row][i]])),
  });
  if (!ages.at(-1)) [...byId("by-age").rows].at(-1).classList.add("headline");
}
