// The comparison of groups that groups.py has worked out.

function drawGroups({ times, leads }) {
  const shown = [...document.querySelectorAll("#shown-groups input:checked")].map((box) => box.value);
  const [start, stop] = byId("groups-zoom").checked ? data.qrsSpanMs : [-Infinity, Infinity];
  const inSpan = (values) => values.filter((_, i) => start <= times[i] && times[i] <= stop);
  const panels = leads.map(({ name, unit, bands }) => {
    const known = shown.filter((group) => bands[group].length).map((group) => [group, bands[group].map(inSpan)]);
    const lines = [
      ...known.map(([group, [lower, , values]]) => ({ kind: `band group-${group}`, lower, values })),
      ...known.map(([group, [, values]]) => ({ kind: `median group-${group}`, values })).reverse(),
    ];
    return { name, unit, lines };
  });
  byId("group-beats").style.setProperty("--band", 0.4 / Math.max(shown.length, 2));
  drawLeads(byId("group-beats"), inSpan(times), panels);
}

// Draws an effect and its interval on a scale from −1 to 1.
function drawEffect(cell, delta, low, high) {
  const svg = addSvg(cell, "svg", { viewBox: "-1.1 -0.2 2.2 0.4", class: "effect", "aria-hidden": true });
  addSvg(svg, "path", { d: "M-1 0H1M0 -0.2V0.2", class: "axis" });
  addSvg(svg, "path", { d: `M${low} 0H${high}` });
  addSvg(svg, "circle", { cx: delta, r: 0.04 });
}

// Each pair is stored once, so the other order swaps the medians and negates the effects.
function listDifferences({ groups, pairs }) {
  const [first, second] = [byId("first").value, byId("second").value];
  const parent = byId("differences");
  parent.replaceChildren();
  if (first === second) {
    byId("sides").textContent = "Choose two different groups.";
    return;
  }
  const isSwapped = !(`${first} ${second}` in pairs);
  const ordered = (pair) => (isSwapped ? [...pair].reverse() : pair);
  const { counts, tables } = pairs[ordered([first, second]).join(" ")];
  const names = [groups[first][0], groups[second]?.[0] ?? "The rest"];
  const [nFirst, nSecond] = ordered(counts);
  const nBoth = groups[first][1] - nFirst;
  byId("sides").textContent =
    `${grouped(nFirst)} against ${grouped(nSecond)} records.` +
    (nBoth ? ` Records in both groups are left out: ${grouped(nBoth)}.` : "") +
    (tables.length ? "" : " That is too few to compare.");

  const sign = isSwapped ? -1 : 1;
  const text = (value) => value.toFixed(2).replace("-", "−");
  for (const [kind, rows] of tables) {
    const effects = rows.map(([, , , delta, low, high]) => [delta, ...ordered([low, high])].map((x) => sign * x));
    const cells = rows.map(([heading, one, other], i) => {
      const [delta, low, high] = effects[i].map(text);
      return [heading, ...ordered([one, other]), delta, `${low} to ${high}`, ""];
    });
    const table = add(add(parent, "div", "", "scrolls"), "table");
    fillTable(table, [kind, ...names, "δ", "95% interval", ""], cells);
    effects.forEach((effect, i) => drawEffect(table.tBodies[0].rows[i].lastChild, ...effect));
  }
}

function startComparison(comparison) {
  comparison.groups.forEach(([name, count], index) => {
    const label = add(byId("shown-groups"), "label", "", `key group-${index}`);
    Object.assign(add(label, "input"), { type: "checkbox", value: index, checked: index < 6 });
    label.append(`${name} (${grouped(count)})`);
    add(byId("first"), "option", name).value = index;
    add(byId("second"), "option", name).value = index;
  });
  add(byId("second"), "option", "all other labelled records").value = "rest";
  [byId("first").value, byId("second").value] = comparison.groups.length > 1 ? [1, 0] : [0, "rest"];
  byId("pair").addEventListener("change", () => listDifferences(comparison));
  listDifferences(comparison);
  byId("group-models").hidden = !comparison.leads.length;
  if (comparison.leads.length) {
    byId("group-models").addEventListener("change", () => drawGroups(comparison));
    byId("pair").addEventListener("change", () => {
      const pair = [byId("first").value, byId("second").value];
      for (const box of document.querySelectorAll("#shown-groups input")) {
        box.checked = pair.includes(box.value) || pair.includes("rest");
      }
      drawGroups(comparison);
    });
    drawGroups(comparison);
  }
}
