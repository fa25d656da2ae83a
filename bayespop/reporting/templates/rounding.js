// A median and its bounds, the 80% ones first, with the digits that rounding.py would give them.
function supported(values) {
  const step = 10 ** Math.max(Math.floor(Math.log10(values[2] - values[1])) - 1, 0);
  return values.map((value) => (Math.round(value / step) * step).toLocaleString("en"));
}
