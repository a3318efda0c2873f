// The table of records: sorting, filtering and paging. Text is only ever set as text.
"use strict";

const ROWS_ON_A_PAGE = 25;
const UNFLAGGED = "(none)";

const data = JSON.parse(document.getElementById("data").textContent);
const records = data.records.map(([name, values, flags, notes, anchor]) => ({
  name,
  values,
  flags,
  anchor,
  note: notes.map((index) => data.messages[index]).join("; "),
}));
const byName = new Intl.Collator("en", { numeric: true }).compare;
const columns = [
  { heading: "Record", kind: "name", key: (record) => record.name, fill: fillName },
  ...data.columns.map(([heading, decimals], index) => numberColumn(heading, decimals, index)),
  { heading: "Flags and messages", kind: "name", key: flagsOf, fill: fillFlags },
];
const view = { column: null, direction: 1, page: 0, records };

const section = document.getElementById("records");
const flagChoice = document.getElementById("flag");
const search = document.getElementById("search");
const previous = document.getElementById("previous");
const next = document.getElementById("next");

function add(parent, tag, text = "", className = "") {
  const element = document.createElement(tag);
  element.textContent = text;
  element.className = className;
  parent.append(element);
  return element;
}

function numberColumn(heading, decimals, index) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const format = new Intl.NumberFormat("en", digits).format;
  const key = (record) => record.values[index];
  const fill = (cell, record) => cell.append(key(record) === null ? "" : format(key(record)));
  return { heading, kind: "number", key, fill };
}

function flagsOf(record) {
  return record.flags.join(" ") || null;
}

function fillName(cell, record) {
  if (record.anchor) {
    add(cell, "a", record.name).href = `#${record.anchor}`;
  } else {
    cell.append(record.name);
  }
}

function fillFlags(cell, record) {
  for (const flag of record.flags) {
    add(cell, "span", flag, "flag");
    cell.append(" ");
  }
  add(cell, "span", record.note, "aside");
}

function flagWords(record) {
  return record.flags.length ? record.flags : [UNFLAGGED];
}

function isWanted(record) {
  const hasFlag = !flagChoice.value || flagWords(record).includes(flagChoice.value);
  const text = `${record.name} ${record.note}`.toLowerCase();
  return hasFlag && text.includes(search.value.toLowerCase());
}

// Empty cells come last in either direction.
function compare(one, other) {
  const a = view.column.key(one);
  const b = view.column.key(other);
  if (a === null || b === null) {
    return (a === null) - (b === null);
  }
  return view.direction * (view.column.kind === "number" ? a - b : byName(a, b));
}

function select() {
  view.records = records.filter(isWanted);
  if (view.column) {
    view.records.sort(compare);
  }
  showPage(0);
}

function showPage(page) {
  view.page = page;
  const total = view.records.length;
  const first = page * ROWS_ON_A_PAGE;
  const last = Math.min(first + ROWS_ON_A_PAGE, total);
  const body = section.querySelector("tbody");
  body.replaceChildren();
  for (const record of view.records.slice(first, last)) {
    const row = add(body, "tr");
    for (const column of columns) {
      column.fill(add(row, "td", "", column.kind), record);
    }
  }
  const [from, to, of] = [first + 1, last, total].map((count) => count.toLocaleString("en"));
  document.getElementById("place").textContent = total ? `${from} to ${to} of ${of}` : "No record";
  previous.disabled = page === 0;
  next.disabled = last === total;
}

function sortBy(column, heading) {
  view.direction = view.column === column ? -view.direction : 1;
  view.column = column;
  section.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  select();
}

function addHeadings() {
  for (const column of columns) {
    const heading = add(section.querySelector("thead tr"), "th", "", column.kind);
    add(heading, "button", column.heading);
    heading.addEventListener("click", () => sortBy(column, heading));
  }
}

function addFlagChoices() {
  const counts = new Map();
  for (const word of records.flatMap(flagWords)) {
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  add(flagChoice, "option", "all records").value = "";
  for (const word of [...counts.keys()].sort()) {
    add(flagChoice, "option", `${word}: ${counts.get(word).toLocaleString("en")}`).value = word;
  }
}

addHeadings();
addFlagChoices();
flagChoice.addEventListener("change", select);
search.addEventListener("input", select);
previous.addEventListener("click", () => showPage(view.page - 1));
next.addEventListener("click", () => showPage(view.page + 1));
for (const button of document.querySelectorAll("button[data-flag]")) {
  button.addEventListener("click", () => {
    flagChoice.value = button.dataset.flag;
    select();
    section.scrollIntoView();
  });
}
select();
