// The table of records, and the dialog that opens one. Text is only ever set as text.

const ROWS_ON_A_PAGE = 25;
const UNFLAGGED = "(none)";
const UNLABELLED = "(no label)";

const byId = (id) => document.getElementById(id);
const grouped = (count) => count.toLocaleString("en");
const data = JSON.parse(byId("data").textContent);
const records = data.records.map(([name, values, flags, notes, anchor, groups], index) => ({
  index,
  name,
  values,
  flags,
  anchor,
  groups: data.comparison ? groups.join(", ") || UNLABELLED : "",
  note: notes.map((index) => data.messages[index]).join("; "),
}));
// The folder that all names begin with is stated once, above the table.
const folder = records.reduce((common, { name }) => {
  while (!name.startsWith(common)) {
    common = common.replace(/[^/]*\/?$/, "");
  }
  return common;
}, records[0]?.name.replace(/[^/]*$/, "") ?? "");
const byName = new Intl.Collator("en", { numeric: true }).compare;
const numberColumns = data.columns.map(([heading, decimals], i) => numberColumn(heading, decimals, i));
const groupsOf = (record) => record.groups;
const groupColumn = { heading: "Groups", kind: "", key: groupsOf, fill: (cell, record) => cell.append(record.groups) };
const columns = [
  { heading: "Record", kind: "name", key: (record) => record.name, fill: fillName },
  ...(data.comparison ? [groupColumn] : []),
  ...numberColumns,
  { heading: "Flags and messages", kind: "name", key: flagsOf, fill: fillFlags },
];
const view = { column: null, direction: 1, page: 0, records, opened: 0 };

const section = byId("records");
const flagChoice = byId("flag");
const search = byId("search");
const previous = byId("previous");
const next = byId("next");

function add(parent, tag, text = "", className = "") {
  const element = document.createElement(tag);
  element.textContent = text;
  element.className = className;
  parent.append(element);
  return element;
}

function fillTable(table, headings, rows) {
  table.replaceChildren();
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  headings.forEach((heading, i) => add(head, "th", heading, i ? "number" : ""));
  for (const cells of rows) {
    const row = add(body, "tr");
    cells.forEach((cell, i) => add(row, "td", cell, i ? "number" : ""));
  }
}

function meaningOf(flag) {
  return Object.hasOwn(data.flagMeanings, flag) ? data.flagMeanings[flag] : "";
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
  const button = add(cell, "button", record.name.slice(folder.length), "link");
  button.addEventListener("click", () => openRecord(view.records.indexOf(record)));
}

function fillFlags(cell, record) {
  for (const flag of record.flags) {
    add(cell, "span", flag, "flag").title = meaningOf(flag);
    cell.append(" ");
  }
  add(cell, "span", record.note, "aside");
}

function flagWords(record) {
  return record.flags.length ? record.flags : [UNFLAGGED];
}

function isWanted(record) {
  const hasFlag = !flagChoice.value || flagWords(record).includes(flagChoice.value);
  const text = `${record.name} ${record.groups} ${record.note}`.toLowerCase();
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
  const [from, to, of] = [first + 1, last, total].map(grouped);
  byId("place").textContent = total ? `${from} to ${to} of ${of}` : "No record";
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
    add(flagChoice, "option", `${word}: ${grouped(counts.get(word))}`).value = word;
  }
}

// Opens the record at this position among those that the table lists.
async function openRecord(position) {
  const record = view.records[position];
  const model = await modelOf(record.index);
  view.opened = position;
  byId("record-name").textContent = record.name;
  byId("record-before").disabled = position === 0;
  byId("record-after").disabled = position === view.records.length - 1;
  byId("record-values").replaceChildren();
  for (const column of numberColumns.filter(({ key }) => key(record) !== null)) {
    const item = add(byId("record-values"), "li");
    column.fill(add(item, "b"), record);
    item.append(column.heading);
  }

  const notes = byId("record-notes");
  notes.replaceChildren();
  add(notes, "p", record.groups && `Groups: ${record.groups}`);
  for (const flag of record.flags) {
    const line = add(notes, "p");
    add(line, "span", flag, "flag");
    line.append(` ${meaningOf(flag)}`);
  }
  add(notes, "p", record.note);
  for (const [, kind, count, , total, longest] of data.episodes.filter(([name]) => name === record.name)) {
    const sizes = count > 1 ? `${grouped(count)} episodes, ${total} in all. The longest is` : "one episode of";
    add(notes, "p", `${kind}: ${sizes} ${longest}.`);
  }
  if (record.anchor) {
    const link = add(add(notes, "p"), "a", "See its recorded signal");
    link.href = `#${record.anchor}`;
    link.addEventListener("click", () => byId("record").close());
  }

  byId("record-without")?.toggleAttribute("hidden", Boolean(model));
  byId("record-model").hidden = !model;
  if (model) {
    const { segment, leads } = model;
    const source = segment === null ? "the medians over the good beats" : `those of one beat, segment ${segment}`;
    byId("record-source").textContent = `Its parameters are ${source}.`;
    drawModel(byId("record-beat"), leads, byId("record-zoom").checked);
    listParameters(byId("record-parameters"), leads);
  }
  if (!byId("record").open) {
    byId("record").showModal();
  }
}

byId("folder").textContent = folder && `They are in ${folder}`;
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
byId("record-before").addEventListener("click", () => openRecord(view.opened - 1));
byId("record-after").addEventListener("click", () => openRecord(view.opened + 1));
byId("record-zoom").addEventListener("change", () => openRecord(view.opened));
byId("record-close").addEventListener("click", () => byId("record").close());
select();
if (data.comparison) {
  startComparison(data.comparison);
}
