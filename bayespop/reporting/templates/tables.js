// Tables with their captions and CSV files. reporting/explorer.py describes the data.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), [whole] = data.places;
const STATISTICS = ["median", "lower_80", "upper_80", "lower_95", "upper_95"];
const SEXES = { both: "both sexes", women: "women", men: "men" };
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 6 });
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const nearest = (years, year) => years.reduce((a, b) => (Math.abs(b - year) < Math.abs(a - year) ? b : a));

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function offer(select, values, chosen) {
  if ([...select.options].map((one) => one.value).join() !== values.join()) {
    select.replaceChildren(...values.map((value) => new Option(value)));
  }
  select.value = chosen;
}

// The median and the two intervals, with the digits that rounding.py would give them.
function supported(values, most = 0) {
  if (values[0] === null) return ["-", "", ""];
  const width = values[2] - values[1];
  const decimals = width > 0 ? Math.min(1 - Math.floor(Math.log10(width)), most) : most;
  const digits = { minimumFractionDigits: Math.max(decimals, 0), maximumFractionDigits: Math.max(decimals, 0) };
  const [median, a, b, c, d] = values.map((value) =>
    (Math.round(value * 10 ** decimals) / 10 ** decimals + 0).toLocaleString("en", digits));
  return [median, a === b ? "" : `${a} to ${b}`, c === d ? "" : `${c} to ${d}`];
}
const cell = (values, most) => supported(values, most).slice(0, 2).filter(Boolean).join("\n");

// As spreadsheets.py: what would be taken for a formula stays text.
function field(value) {
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(/^[=+\-@\t\r]/, "'$&");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// `rows` are the text that is shown. `records` are the file's, which also have the run's note.
function fill(table, { caption, head, rows, file, columns, records, note = data.note }) {
  table.caption.textContent = caption;
  if (head) {
    table.tHead.replaceChildren();
    const row = table.tHead.insertRow();
    for (const text of head) add(row, "th", {}, text);
  }
  table.tBodies[0].replaceChildren();
  for (const [label, ...cells] of rows) {
    const row = table.tBodies[0].insertRow();
    add(row, "th", {}, label);
    for (const text of cells) add(row, "td", {}, text);
  }
  const noted = (record, last) => [...record, ...(note ? [last] : [])].map(field).join() + "\n";
  const text = noted(columns, "note") + records.map((record) => noted(record, note)).join("");
  const link = table.closest(".table").querySelector(".csv");
  link.href = "data:text/csv;charset=utf-8," + encodeURIComponent((/[^\0-~]/.test(text) ? "\ufeff" : "") + text);
  link.download = file.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-") + ".csv";
  link.hidden = !records.length;
}

function fillMeasures(table, place, key, names) {
  const at = (name, year) => place.series[name].bounds[place.series[name].years.indexOf(year)];
  const label = ({ title, units }) => (units === "people" ? title : `${title} (${units})`);
  fill(table, {
    caption: data.captions[key].join(place.name),
    head: ["Measure", ...data.tableYears],
    rows: names.map((name) => [
      label(data.measures[name]),
      ...data.tableYears.map((year) => cell(at(name, year), data.measures[name].decimals)),
    ]),
    file: `${key} ${place.name}`,
    note: data.measures[names[0]]?.note || data.note,
    columns: ["place", "measure", "units", "year", ...STATISTICS],
    records: names.flatMap((name) => data.tableYears.map((year) =>
      [place.name, data.measures[name].title, data.measures[name].units, year, ...at(name, year)])),
  });
}
