// The report's data, and how its numbers are written.

const ARRAYS = { float64: Float64Array, float32: Float32Array, uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array };

function revive(key, value) {
  if (value?.dtype) {
    const text = atob(value.bytes);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new ARRAYS[value.dtype](bytes.buffer);
  }
  return value?.dictionary ? Array.from(value.codes, (code) => value.dictionary[code]) : value;
}

const REPORT = JSON.parse(document.getElementById("report-data").textContent, revive);
const natural = new Intl.Collator("en", { numeric: true }).compare;

const isEmpty = (value) => value === null || value === undefined || Number.isNaN(value);
const range = (length) => Array.from({ length }, (_, index) => index);
const pick = (values, rows) => rows.map((row) => values[row]);
const rowsWith = (values, wanted) => range(values.length).filter((row) => values[row] === wanted);
const largest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const smallest = (values) => values.reduce((least, value) => (value < least ? value : least), Infinity);
const counted = (count) => count.toLocaleString("en");

function fixed(value, decimals) {
  return isEmpty(value) ? "" : value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
}

function significant(value, digits = 4) {
  const size = Math.abs(value);
  if (isEmpty(value) || size === 0) return fixed(value, 0);
  if (size < 1e-4 || size >= 1e12) return value.toExponential(2);
  return fixed(value, Math.max(0, digits - 1 - Math.floor(Math.log10(size))));
}

function formatted(column, value) {
  if (isEmpty(value)) return "";
  if (column.style === "fixed") return fixed(value, column.decimals);
  if (column.style === "significant") return significant(value);
  if (column.style === "chance") return value > 99 ? ">99" : value < 1 ? "<1" : fixed(value, 0);
  if (column.style === "small") return value < 0.001 ? value.toExponential(1) : significant(value, 2);
  if (column.style === "p") return value < 0.001 ? "<0.001" : fixed(value, 3);
  return value;
}
